"""Tests decoding messages that use the Schema Registry.

Confluent's own serializers write the messages. The registry is a fake one on loopback.
"""

import json
import threading
import uuid
from datetime import UTC, datetime
from decimal import Decimal
from http.server import BaseHTTPRequestHandler, HTTPServer
from random import Random
from urllib.parse import unquote, urlsplit

import pytest
from confluent_kafka.schema_registry import (
    Schema,
    SchemaReference,
    SchemaRegistryClient,
    header_schema_id_serializer,
)
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.json_schema import JSONSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import MessageField, SerializationContext
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory, text_format

from streamq.config.input import InputConfig
from streamq.errors import ConfigError
from streamq.ingest.decoded import TemporaryError
from streamq.ingest.decoder import Decoder, Messages
from tests.support.decoding import NOW, decode, rejected, rows, values

CONTEXT = SerializationContext("events", MessageField.VALUE)
MOMENT = datetime(2026, 1, 2, 3, 4, 5, 678000, UTC)
GOOD = {"user_id": "u1", "value": 1.5}


class FakeRegistryHandler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        subject, schemas = unquote(self.path.split("/")[2].split("?")[0]), self.server.schemas
        known = [s for s in schemas if (s["subject"], s["schema"]) == (subject, body["schema"])]
        if not known:
            number = len(schemas) + 1
            ids = {"id": number, "version": number, "guid": str(uuid.UUID(int=number))}
            schemas.append({**body, **ids, "subject": subject})
        self.answer(200, (known or schemas)[-1])

    def do_GET(self):
        self.server.authorization = self.headers["Authorization"]
        if self.server.failure:
            return self.answer(self.server.failure, {"message": "no"})
        url = urlsplit(self.path)
        for schema in self.server.schemas:
            if url.path.split("/")[-1] in (str(schema["id"]), schema["guid"]):
                source = schema.get("schemaType") == "PROTOBUF" and "serialized" not in url.query
                return self.answer(200, {**schema, "schema": "syntax = ..."} if source else schema)
        return self.answer(404, {"error_code": 40403, "message": "Schema not found"})

    def answer(self, status, body):
        self.send_response(status)
        self.end_headers()
        self.wfile.write(json.dumps(body).encode())

    def log_message(self, *_):
        pass


@pytest.fixture
def registry(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with HTTPServer(("127.0.0.1", 0), FakeRegistryHandler) as server:
        server.schemas, server.failure = [], None
        server.url = f"http://127.0.0.1:{server.server_port}"
        server.client = SchemaRegistryClient({"url": server.url})
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.shutdown()


def record(name="Event", **fields):
    listed = [{"name": field, "type": kind} for field, kind in fields.items()]
    return json.dumps({"type": "record", "name": name, "fields": listed})


def avro(registry, event, context=CONTEXT, conf=None, **fields):
    schema = record(**(fields or {"user_id": "string", "value": "double"}))
    return AvroSerializer(registry.client, schema, conf=conf)(event, context)


def test_formats_and_versions_mix_in_one_batch(registry):
    later = {"value": Decimal("2.50"), "ts": MOMENT, "user_id": 42, "arm": "b"}
    fields = {
        "value": {"type": "bytes", "logicalType": "decimal", "precision": 9, "scale": 2},
        "ts": {"type": "long", "logicalType": "timestamp-micros"},
        "user_id": ["null", "long"],
        "arm": {"type": "enum", "name": "Arm", "symbols": ["a", "b"]},
    }
    checked = JSONSerializer('{"title": "E", "type": "object"}', registry.client)(GOOD, CONTEXT)
    messages = [avro(registry, GOOD), avro(registry, later, **fields), checked, GOOD, None]
    decoded = decode(*messages, schema_registry=registry.url)
    plain = {**later, "value": 2.5, "ts": MOMENT.isoformat()}
    assert rows(decoded) == rows(decode(GOOD, plain, GOOD, GOOD))
    assert rejected(decoded) == [(4, "tombstone")]
    assert rejected(decode(*messages[:3])) == [(row, "no_registry") for row in range(3)]


def test_an_avro_schema_that_refers_to_another(registry):
    registry.client.register_schema("user", Schema(record("User", id="string"), "AVRO"))
    references = [SchemaReference("User", "user", 1)]
    schema = Schema(record(user="User", value="int"), "AVRO", references)
    message = AvroSerializer(registry.client, schema)({"user": {"id": "u"}, "value": 3}, CONTEXT)
    assert values(decode(message, user="user.id", schema_registry=registry.url)) == [3]


def test_the_schema_id_in_a_header(registry):
    context = SerializationContext("events", MessageField.VALUE, [])
    message = avro(registry, GOOD, context, {"schema.id.serializer": header_schema_id_serializer})
    decoder = Decoder(InputConfig(schema_registry=registry.url))
    assert values(decoder.decode_messages(Messages([message], headers=[context.headers]), NOW)) == [
        1.5
    ]


USER_PROTO = """name: "user.proto" package: "shop" syntax: "proto3"
message_type { name: "User" field { name: "id" number: 1 type: TYPE_UINT64 } }"""
EVENT_PROTO = """name: "event.proto" package: "shop" syntax: "proto3"
dependency: ["user.proto", "google/protobuf/timestamp.proto", "google/protobuf/duration.proto"]
enum_type { name: "Arm" value { name: "control" number: 0 } }
message_type { name: "Unused" }
message_type { name: "Outer" nested_type { name: "Event"
  field { name: "user" number: 1 type_name: ".shop.User" }
  field { name: "value" number: 2 type: TYPE_DOUBLE }
  field { name: "ts" number: 3 type_name: ".google.protobuf.Timestamp" }
  field { name: "arm" number: 4 type_name: ".shop.Arm" }
  field { name: "took" number: 5 type_name: ".google.protobuf.Duration" }
  field { name: "codes" number: 6 type: TYPE_INT32 label: LABEL_REPEATED }
  field { name: "tags" number: 7 type_name: "TagsEntry" label: LABEL_REPEATED }
  nested_type { name: "TagsEntry" options { map_entry: true }
    field { name: "key" number: 1 type: TYPE_STRING }
    field { name: "value" number: 2 type: TYPE_STRING } } } }"""


def test_protobuf_with_imports_nesting_and_a_zero(registry):
    pool = descriptor_pool.Default()
    for source in USER_PROTO, EVENT_PROTO:
        pool.Add(text_format.Parse(source, descriptor_pb2.FileDescriptorProto()))
    event = message_factory.GetMessageClass(pool.FindMessageTypeByName("shop.Outer.Event"))
    serialize = ProtobufSerializer(event, registry.client)
    fields = {"user": {"id": 2**64 - 1}, "tags": {"os": "ios"}, "codes": [1]}
    message = serialize(event(**fields, ts=MOMENT, took={"nanos": 2_500_000}), CONTEXT)
    settings = {"user": "user.id", "value": "value,took", "segments": "tags.os"}
    plain = {**fields, "value": 0, "took": 2.5, "ts": MOMENT.isoformat(), "arm": "control"}
    decoded = decode(message, message[:-1], schema_registry=registry.url, **settings)
    assert rows(decoded) == rows(decode(plain, **settings))
    assert (len(decoded.events), rejected(decoded)) == (4, [(1, "malformed")])


@pytest.mark.parametrize("status", [500, 503, 429, 401, 404])
def test_an_outage_rejects_nothing(registry, status):
    batch = Messages([avro(registry, GOOD)])
    decoder = Decoder(InputConfig(schema_registry=registry.url))
    registry.failure = status
    with pytest.raises(TemporaryError, match=f"HTTP {status}"):
        decoder.decode_messages(batch, NOW)
    registry.failure = None
    assert values(decoder.decode_messages(batch, NOW)) == [1.5]
    registry.failure = status
    assert values(decoder.decode_messages(batch, NOW)) == [1.5]


def test_an_unreachable_registry_does_not_show_its_password(registry):
    message = avro(registry, GOOD)
    registry.shutdown()
    registry.server_close()
    with pytest.raises(TemporaryError, match="cannot reach") as caught:
        decode(message, schema_registry=registry.url.replace("//", "//me:hunter2@"))
    assert "hunter2" not in str(caught.value)


def test_a_wrong_client_option(registry):
    with pytest.raises(ConfigError, match="colour"):
        decode(schema_registry=registry.url, schema_registry_options={"colour": 1})


def test_client_options_may_be_numbers_or_secrets(registry, monkeypatch):
    monkeypatch.setenv("LOGIN", "me:hunter2")
    options = {"timeout": 30.5, "basic": {"auth.user.info": {"env": "LOGIN"}}}
    config = InputConfig(schema_registry=registry.url, schema_registry_options=options)
    assert values(Decoder(config).decode_messages(Messages([avro(registry, GOOD)]), NOW)) == [1.5]
    assert registry.authorization == "Basic bWU6aHVudGVyMg=="
    assert "hunter2" not in repr(config)


def test_bad_avro_does_not_affect_the_other_messages(registry):
    good = avro(registry, GOOD)
    chain = avro(registry, {"next": None}, next=["null", "Event"])[:5] + b"\2" * 10**6 + b"\0"
    nulls = avro(registry, {"all": []}, all={"type": "array", "items": "null"})[:5]
    bad = [good[:-1], good + b"x", b"\0\0\0\0\x63", chain, nulls + b"\xfe" * 8 + b"\1\0"]
    decoded = decode(*bad, good, schema_registry=registry.url)
    reasons = ["malformed", "malformed", "unknown_schema", "too_deep", "unknown_schema"]
    assert (rejected(decoded), values(decoded)) == (list(enumerate(reasons)), [1.5])
    rng = Random(0)
    noise = [good[:5] + rng.randbytes(rng.randrange(20)) for _ in range(2000)]
    decoded = decode(*noise, schema_registry=registry.url)
    assert len(decoded.events) + len(decoded.rejections) == len(noise)
