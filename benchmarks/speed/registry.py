"""How fast Avro and Protobuf are decoded through a Schema Registry, beside JSON without one."""

import io
import json
import time
from functools import cache

import fastavro
import numpy as np
import polars as pl
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import MessageField, SerializationContext
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory, text_format

from benchmarks.speed import workload
from benchmarks.speed.logs import BASELINE, POLL, START_MS
from streamq.config.input import InputConfig
from streamq.ingest.decoder import Decoder, Messages
from tests.support.registry import fake_registry, register

EVENTS = 100_000

_LABELS = "user_id", "experiment", "arm", "metric"
_PROTO = """name: "benchmark.proto" package: "benchmark" syntax: "proto3"
dependency: "google/protobuf/timestamp.proto"
message_type {{ name: "Plain" field {{ name: "ts" number: 1 type: TYPE_INT64 }} {fields} }}
message_type {{ name: "Timed"
  field {{ name: "ts" number: 1 type_name: ".google.protobuf.Timestamp" }} {fields} }}"""


def avro(registry, events, time_type):
    types = {"ts": time_type, **dict.fromkeys(_LABELS, "string"), "value": ["null", "double"]}
    fields = [{"name": name, "type": kind} for name, kind in types.items()]
    schema = {"type": "record", "name": "Event", "fields": fields}
    prefix, parsed = register(registry, json.dumps(schema), "AVRO"), fastavro.parse_schema(schema)

    def write(event):
        fastavro.schemaless_writer(body := io.BytesIO(), parsed, event)
        return prefix + body.getvalue()

    return list(map(write, events))


@cache
def _protobuf_pool():
    types = {**dict.fromkeys(_LABELS, "STRING"), "value": "DOUBLE"}
    fields = " ".join(
        f'field {{ name: "{field}" number: {number} type: TYPE_{kind} }}'
        for number, (field, kind) in enumerate(types.items(), 2)
    )
    pool = descriptor_pool.Default()
    pool.Add(text_format.Parse(_PROTO.format(fields=fields), descriptor_pb2.FileDescriptorProto()))
    return pool


def protobuf(registry, events, name):
    kind = message_factory.GetMessageClass(
        _protobuf_pool().FindMessageTypeByName(f"benchmark.{name}")
    )
    context = SerializationContext(name, MessageField.VALUE)
    prefix = ProtobufSerializer(kind, registry.client)(kind(), context)
    return [prefix + kind(**event).SerializeToString() for event in events]


def messages_of(registry, frame):
    """The same events in each format, as values and their headers."""
    events = frame.to_dicts()
    timed = [
        event | {"ts": {"seconds": event["ts"] // 1000, "nanos": event["ts"] % 1000 * 10**6}}
        for event in events
    ]
    text = frame.select(pl.struct(pl.all()).struct.json_encode().cast(pl.Binary)).to_series()
    plain = avro(registry, events, "long")
    formats = {
        BASELINE: text.to_list(),
        "Avro": plain,
        "Avro with `timestamp-millis`": avro(
            registry, events, {"type": "long", "logicalType": "timestamp-millis"}
        ),
        "Protobuf": protobuf(registry, events, "Plain"),
        "Protobuf with a `Timestamp`": protobuf(registry, timed, "Timed"),
    }
    in_turn = [formats[name] for name in ("Avro", "Protobuf", BASELINE)]
    formats["Avro, Protobuf and JSON in turn"] = [in_turn[i % 3][i] for i in range(EVENTS)]
    formats = {name: (values, [None] * EVENTS) for name, values in formats.items()}
    headers = [[("__value_schema_id", value[:5])] for value in plain]
    return formats | {"Avro with its id in a header": ([value[5:] for value in plain], headers)}


def check(batches, frame):
    """Raises unless the batches hold exactly the events of `frame`. Returns their users."""
    events = [batch.events for batch in batches]
    for column, name in ("value", "value"), ("time", "ts"):
        assert np.array_equal(np.concatenate([getattr(e, column) for e in events]), frame[name])
    labels = [e.keys[series][:3] for e in events for series in e.series.tolist()]
    assert labels == frame.select("experiment", "metric", "arm").rows()
    return np.concatenate([e.user for e in events])


def measure(rounds):
    """Events for each second of CPU time, by format and round. The first round only warms up."""
    frame = workload.labelled(workload.events(EVENTS, 50_000))
    frame = frame.select((START_MS + pl.int_range(pl.len())).alias("ts"), pl.all())
    with fake_registry() as registry:
        formats, rates, users = messages_of(registry, frame), {}, {}
        decoders = {
            name: Decoder(InputConfig(schema_registry="" if name == BASELINE else registry.url))
            for name in formats
        }
        for _ in range(rounds + 1):
            for name, (values, headers) in formats.items():
                polls = [
                    Messages(values[i : i + POLL], headers=headers[i : i + POLL])
                    for i in range(0, EVENTS, POLL)
                ]
                start = time.process_time()
                batches = [decoders[name].decode_messages(p, START_MS + EVENTS) for p in polls]
                rates.setdefault(name, []).append(EVENTS / (time.process_time() - start))
                users[name] = check(batches, frame)
                assert np.array_equal(users[name], users[BASELINE])
    return {name: found[1:] for name, found in rates.items()}
