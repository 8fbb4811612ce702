"""Tests decoding messages that use the Schema Registry.

Confluent's own serializers write the messages. The registry is a fake one on loopback.
"""

import io
import json
from datetime import UTC, datetime
from decimal import Decimal
from random import Random

import fastavro
import pytest
from confluent_kafka.schema_registry import (
    Schema,
    SchemaReference,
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
from tests.kafka.raw_producer import produce_raw
from tests.support.decoding import NOW, decode, rejected, rows, values
from tests.support.monitors import Monitor
from tests.support.registry import fake_registry

CONTEXT = SerializationContext("events", MessageField.VALUE)
MOMENT = datetime(2026, 1, 2, 3, 4, 5, 678000, UTC)
GOOD = {"user_id": "u1", "value": 1.5}


@pytest.fixture
def registry():
    with fake_registry() as server:
        yield server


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


@pytest.fixture(scope="module")
def event():
    pool = descriptor_pool.Default()
    for source in USER_PROTO, EVENT_PROTO:
        pool.Add(text_format.Parse(source, descriptor_pb2.FileDescriptorProto()))
    return message_factory.GetMessageClass(pool.FindMessageTypeByName("shop.Outer.Event"))


def test_protobuf_with_imports_nesting_and_a_zero(registry, event):
    serialize = ProtobufSerializer(event, registry.client)
    fields = {"user": {"id": 2**64 - 1}, "tags": {"os": "ios"}, "codes": [1]}
    message = serialize(event(**fields, ts=MOMENT, took={"nanos": 2_500_000}), CONTEXT)
    settings = {"user": "user.id", "value": "value,took", "segments": "tags.os"}
    plain = {**fields, "value": 0, "took": 2.5, "ts": MOMENT.isoformat(), "arm": "control"}
    decoded = decode(message, message[:-1], schema_registry=registry.url, **settings)
    assert rows(decoded) == rows(decode(plain, **settings))
    assert (len(decoded.events), rejected(decoded)) == (4, [(1, "malformed")])


@pytest.mark.parametrize("serialized_under", ["/nowhere", "/schemas/ids"])
def test_a_registry_that_gives_protobuf_as_text_is_named(registry, event, serialized_under):
    message = ProtobufSerializer(event, registry.client)(event(user={"id": 1}), CONTEXT)
    registry.serializes = lambda path: path.startswith(serialized_under)
    decoded = decode(message, GOOD, message, schema_registry=registry.url)
    assert rejected(decoded) == [(0, "protobuf_as_text"), (2, "protobuf_as_text")]
    assert values(decoded) == [1.5]


def test_a_bad_protobuf_time_matters_only_if_it_is_used(registry, event):
    bad = event(user={"id": 1}, value=2, ts={"seconds": 1, "nanos": -1})
    message = ProtobufSerializer(event, registry.client)(bad, CONTEXT)
    settings = {"user": "user.id", "schema_registry": registry.url}
    assert values(decode(message, time="other", **settings)) == [2]
    assert rejected(decode(message, **settings)) == [(0, "bad_time")]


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


STRAY = b"\1 is how this stray message starts"


def by_guid(message):
    return b"\1" + message[1:5].rjust(16, b"\0") + message[5:]


@pytest.mark.parametrize("status", [400, 404, 405, 501])
def test_stray_messages_are_rejected_by_a_registry_without_guids(registry, status):
    registry.not_found_status = status
    registry.not_found = lambda path: "/guids/" in path
    strays = [b"\1" + Random(seed).randbytes(30) for seed in range(50)]
    decoded = decode(*strays, avro(registry, GOOD), schema_registry=registry.url)
    assert rejected(decoded) == [(row, "unknown_schema") for row in range(50)]
    assert values(decoded) == [1.5]
    assert len(registry.paths) < 10


def test_a_wrong_url_rejects_nothing(registry):
    message, registry.not_found = avro(registry, GOOD), lambda _: True
    for one in message, by_guid(message), STRAY:
        with pytest.raises(TemporaryError, match="HTTP 404"):
            decode(one, schema_registry=registry.url)
    registry.failure = 200  # Another service, which answers everything.
    for one in message, by_guid(message):
        with pytest.raises(TemporaryError, match="schema_registry"):
            decode(one, schema_registry=registry.url)


def test_a_passing_404_for_a_guid_rejects_nothing(registry):
    first, second = avro(registry, GOOD), avro(registry, GOOD, user_id="string", value="float")
    decoder = Decoder(InputConfig(schema_registry=registry.url))
    registry.not_found = lambda _: len(registry.paths) == 1
    assert values(decoder.decode_messages(Messages([by_guid(first)]), NOW)) == [1.5]
    registry.not_found = lambda path: "/guids/" in path
    with pytest.raises(TemporaryError, match="HTTP 404"):
        decoder.decode_messages(Messages([by_guid(second)]), NOW)


def with_field(registry, field, written_as, value):
    """Register GOOD's schema plus `field`, and write that field unchecked, as a plain type."""
    schema = json.loads(record(user_id="string", value="double"))
    plain = {**schema, "fields": [*schema["fields"], {"name": "odd", "type": written_as}]}
    schema["fields"].append({"name": "odd", **field})
    number = registry.client.register_schema("odd", Schema(json.dumps(schema), "AVRO"))
    body = io.BytesIO()
    fastavro.schemaless_writer(body, plain, GOOD | {"odd": value})
    return b"\0" + number.to_bytes(4) + body.getvalue()


@pytest.mark.parametrize(
    "field",
    [
        {"type": "int", "default": None},
        {"type": {"type": "long"}, "default": "0"},
        {"type": ["null", "string"], "default": 0},
        {"type": {"type": "array", "items": "int"}, "default": "[]"},
        {"type": {"type": "enum", "name": "E", "symbols": ["a"], "default": "b"}},
        {"type": {"type": "bytes", "logicalType": "decimal", "precision": 1, "scale": 2}},
    ],
)
def test_avro_schemas_that_only_a_strict_parser_refuses(registry, field):
    message = with_field(registry, field, "int", 0)
    assert values(decode(message, schema_registry=registry.url)) == [1.5]


@pytest.mark.parametrize(
    ("kind", "logical", "value"),
    [
        ("string", "uuid", "none"),
        *[("long", "timestamp-millis", value) for value in (2**63 - 1, -(2**63), 2**61 + NOW)],
        ("long", "local-timestamp-micros", 2**63 - 1),
        ("int", "date", 2**31 - 1),
        ("int", "time-millis", -1),
    ],
)
def test_a_bad_logical_value_matters_only_if_it_is_used(registry, kind, logical, value):
    odd, url = {"type": kind, "logicalType": logical}, registry.url
    message = with_field(registry, {"type": odd}, kind, value)
    nested = {"type": ["null", "Event", {"type": "map", "values": odd}]}
    as_map = ["null", "boolean", {"type": "map", "values": kind}]
    recursive = with_field(registry, nested, as_map, {"k": value})
    assert values(decode(message, recursive, schema_registry=url)) == [1.5, 1.5]
    assert rejected(decode(message, time="odd", schema_registry=url)) == [(0, "bad_time")]
    assert rejected(decode(message, value="odd", schema_registry=url)) == [(0, "not_a_number")]


def test_an_empty_uuid_is_no_user(registry):
    message = with_field(
        registry, {"type": {"type": "string", "logicalType": "uuid"}}, "string", ""
    )
    assert values(decode(message, schema_registry=registry.url)) == [1.5]
    assert rejected(decode(message, user="odd", schema_registry=registry.url)) == [
        (0, "missing_user")
    ]


def test_a_decimal_beyond_its_precision_is_not_rounded(registry):
    decimal = {"type": "bytes", "logicalType": "decimal", "precision": 2, "scale": 1}
    message = with_field(registry, {"type": decimal}, "bytes", (12345).to_bytes(2))
    assert values(decode(message, value="odd", schema_registry=registry.url)) == [1234.5]


def test_a_monitor_reads_past_stray_messages_and_odd_headers(kafka, registry):
    topic, good = kafka.create_topic(), avro(registry, GOOD)
    registry.not_found = lambda path: "/guids/" in path
    kafka.produce(topic, [good, STRAY])
    produce_raw(kafka.address, topic, good, headers=[(b"\xff", b"1")])
    headers = [(b"\xff", None), (b"__value_schema_id", good[:5])]
    produce_raw(kafka.address, topic, good[5:], headers=headers)
    with Monitor(kafka, topic, schema_registry=registry.url) as monitor:
        events = monitor.wait_for_events(4)["events"]
    assert (events["accepted"], events["rejected"]) == (3, {"unknown_schema": 1})
