"""Tests that the Avro and Protobuf kernels read exactly what fastavro and protobuf do.

The oracle is the library's reading of each message, sent as plain JSON to a decoder that has no
registry. The messages are random, and so is the damage done to them.
"""

import base64
import io
import json
import math
import struct
import uuid
from datetime import date, timedelta
from random import Random

import fastavro
import pytest
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory, text_format
from google.protobuf.descriptor import FieldDescriptor as Field

from streamq.config.input import InputConfig
from streamq.ingest.decoder import Decoder, Messages
from streamq.ingest.registry.avro import AvroSchema
from streamq.ingest.registry.protobuf import ProtobufSchema, _add_file
from streamq.ingest.text_column import as_text
from tests.support.decoding import NOW, decode, rejected, rows, values
from tests.support.registry import fake_registry, register

SEEDS = range(12)
KEYS = ["a", "b", "c", "d", "e", "f"]
MAP_KEYS = ["a", "b", "a.b", "", "é"]
TEXTS = ["", "u1", "12.5", "3ms", 'é"\\\n\x1f€😀', "x" * 150, '{"a":1,"b":2}', '[{"a":1},{"a":2}]']
UUID = str(uuid.UUID(int=0xABCDEF << 90 | 0x1234))
FLOATS = [0.0, -0.0, 7.0, 0.1, 1e-5, 1e15, 1e16, 3e38, math.inf, -math.inf, math.nan]
NOT_UTF8 = [b"\xc0\x80", b"\xe0\x9f\xbf", b"\xed\xa0\x80", b"\xf0\x8f\xbf\xbf", b"\xf4\x90\x80\x80"]


@pytest.fixture(scope="module")
def registry():
    with fake_registry() as server:
        yield server


@pytest.fixture
def converted(monkeypatch):
    """The message bodies that were left to a library."""
    bodies = []
    for kind in AvroSchema, ProtobufSchema:

        def to_json(self, body, original=kind.to_json):
            bodies.append(body)
            return original(self, body)

        monkeypatch.setattr(kind, "to_json", to_json)
    return bodies


def integer(rng, bits, signed=True):
    if rng.random() < 0.1:
        return rng.choice([0, 2 ** (bits - signed) - 1, -(2 ** (bits - 1)) * signed])
    magnitude = rng.getrandbits(rng.randrange(1, bits + 1 - signed))
    return -magnitude if signed and rng.random() < 0.15 else magnitude


def real(rng):
    return rng.choice(FLOATS) if rng.random() < 0.2 else rng.lognormvariate(3, 6)


def logical(stored, name, /, **more):
    return {"type": stored, "logicalType": name, **more}


def avro_type(rng, depth, names):
    name = f"T{rng.getrandbits(40)}"
    kind = rng.choice(["scalar"] * 6 + ["record", "union", "map", "array"] * (depth < 3))
    if kind == "record" or not depth:
        names.append(name)
        keys = KEYS if not depth else KEYS[: rng.randrange(1, 4)]
        fields = [{"name": key, "type": avro_type(rng, depth + 1, names)} for key in keys]
        return {"type": "record", "name": name, "fields": [*fields, {"name": "z", "type": "int"}]}
    if kind == "scalar":
        decimal = {"precision": 19, "scale": rng.choice([0, 2, 6, 9])}
        times = [
            f"{zone}timestamp-{unit}s" for zone in ("", "local-") for unit in ("milli", "micro")
        ]
        return rng.choice(
            [
                *("boolean", "int", "long", "float", "double", "bytes", "string", "string"),
                {"type": "enum", "name": name, "symbols": ["on", "off", "x"]},
                {"type": "fixed", "name": name, "size": 3},
                logical("fixed", "decimal", name=name, size=9, **decimal),
                logical("bytes", "decimal", **decimal),
                *(logical("long", time) for time in [*times, "timestamp-nanos", "time-micros"]),
                logical("int", "date"),
                logical("string", "uuid"),
            ]
        )
    inner = avro_type(rng, depth + 1, names)
    if kind != "union":
        return {"type": kind, "values" if kind == "map" else "items": inner}
    return inner if isinstance(inner, list) else ["null", inner, names[0]][: rng.choice([2, 2, 3])]


def varint(number):
    number &= 2**64 - 1
    return bytes([number & 127 | 128]) + varint(number >> 7) if number > 127 else bytes([number])


def long(number):
    return varint(number << 1 ^ number >> 63)


def sized(data):
    return long(len(data)) + data


def avro_value(rng, schema, root):
    """Encode a value here, since fastavro writes neither blocks with sizes nor repeated keys."""
    if isinstance(schema, list):
        [index] = rng.choices(range(len(schema)), [5, 10, 1][: len(schema)])
        return long(index) + avro_value(rng, schema[index], root)
    if isinstance(schema, str):
        schema = root if schema == root["name"] else {"type": schema}
    match schema["type"], schema.get("logicalType"):
        case "record", _:
            return b"".join(avro_value(rng, field["type"], root) for field in schema["fields"])
        case "array" | "map", _:
            blocks = b""
            for count in rng.choices([1, 2], k=rng.choice([0, 1, 1, 2])):
                keys = [sized(key.encode()) * ("values" in schema) for key in MAP_KEYS]
                item = schema.get("items") or schema["values"]
                block = b"".join(
                    key + avro_value(rng, item, root) for key in rng.sample(keys, count)
                )
                blocks += rng.choice([long(count) + block, long(-count) + sized(block)])
            return blocks + b"\0"
        case "bytes" | "fixed", "decimal":
            number = integer(rng, 60)
            size = schema.get("size", number.bit_length() // 8 + 1)
            return long(size) * ("size" not in schema) + number.to_bytes(size, signed=True)
        case "string", "uuid":
            texts = [UUID] * 5 + [UUID.upper(), UUID.replace("-", ""), UUID[1:] + "G", "None"]
            return sized(rng.choice(texts).encode())
        case "int", _:
            return long(integer(rng, 24))
        case "long", name:
            return long(integer(rng, 50 if name else 64))
        case kind, _:
            return {
                "null": b"",
                "boolean": bytes([rng.randrange(3)]),
                "float": struct.pack("<f", real(rng)),
                "double": struct.pack("<d", real(rng)),
                "bytes": sized(rng.randbytes(rng.randrange(8))),
                "string": sized(rng.choice(TEXTS).encode()),
                "enum": long(rng.randrange(3)),
                "fixed": rng.randbytes(3),
            }[kind]


def random_avro(rng):
    schema = avro_type(rng, 0, [])
    return json.dumps(schema), lambda: avro_value(rng, schema, schema)


WELL_KNOWN = ["Timestamp", "Duration", "DoubleValue", "StringValue", "Int64Value", "BoolValue"]
SCALARS = [number for number in range(1, 19) if number not in (10, 11, 14)]


def proto_file(rng):
    syntax = rng.choice(["proto2", "proto3", "proto3"])
    file = descriptor_pb2.FileDescriptorProto(name="test.proto", package="p", syntax=syntax)
    imports = "timestamp", "duration", "wrappers", "struct"
    file.dependency.extend(f"google/protobuf/{name}.proto" for name in imports)
    enum = file.enum_type.add(name="E")
    for name, number in ("off", 0), ("on", 5), ("minus", -1):
        enum.value.add(name=name, number=number)
    types = [
        *({"type": number} for number in SCALARS),
        *({"type_name": f".google.protobuf.{name}"} for name in [*WELL_KNOWN, "Value"]),
        *({"type_name": name} for name in [".p.E", ".p.M0", ".p.M1", ".p.M1.M2"] * 2),
    ]
    first, second = file.message_type.add(name="M0"), file.message_type.add(name="M1")
    for message in first, second, second.nested_type.add(name="M2"):
        message.oneof_decl.add(name="choice")
        for key, number in zip(KEYS, rng.sample([1, 2, 3, 4, 5, 16, 5000], 6), strict=True):
            field, shape = {"label": 1, **rng.choice(types)}, rng.random()
            if key in "ab":
                field["oneof_index"] = 0
            elif shape < 0.25:
                entry = message.nested_type.add(name=f"{key.upper()}Entry")
                entry.options.map_entry = True
                entry.field.add(name="key", number=1, label=1, type=9 if shape < 0.2 else 5)
                entry.field.add(name="value", number=2, **field)
                field = {"label": 3, "type_name": entry.name}
            elif shape < 0.45:
                field["label"] = 3
            elif shape < 0.55 and syntax == "proto2":
                field["label"] = 2
            message.field.add(name=key, number=number, **field)
    return file


def proto_value(rng, field, depth):
    if field.enum_type:
        return rng.choice(field.enum_type.values).number
    if message := field.message_type:
        if message.name in ("Timestamp", "Duration"):
            nanos = rng.choice([0, 5_000_000, rng.randrange(10**9), integer(rng, 32)])
            return {"seconds": integer(rng, 39), "nanos": nanos}
        if message.name == "Value":
            return {"number_value": real(rng)}
        return proto_fields(rng, message, depth + 1)
    return {
        Field.CPPTYPE_INT32: integer(rng, 32),
        Field.CPPTYPE_INT64: integer(rng, 64),
        Field.CPPTYPE_UINT32: integer(rng, 32, signed=False),
        Field.CPPTYPE_UINT64: integer(rng, 64, signed=False),
        Field.CPPTYPE_BOOL: rng.random() < 0.5,
        Field.CPPTYPE_STRING: rng.choice(TEXTS) if field.type == 9 else rng.randbytes(4),
    }.get(field.cpp_type, real(rng))


def proto_fields(rng, message, depth):
    fields = {}
    for field in rng.sample(list(message.fields), len(message.fields)):
        if rng.random() > 0.8 - 0.3 * depth:
            continue
        if field.message_type and field.message_type.GetOptions().map_entry:
            key, value = field.message_type.fields
            keys = rng.sample(MAP_KEYS if key.type == 9 else range(3), 2)
            fields[field.name] = {key: proto_value(rng, value, depth) for key in keys}
        elif field.is_repeated:
            fields[field.name] = [proto_value(rng, field, depth) for _ in range(2)]
        else:
            fields[field.name] = proto_value(rng, field, depth)
    return fields


def parse_proto(file):
    pool = descriptor_pool.DescriptorPool()
    _add_file(pool, file)
    return base64.b64encode(file.SerializeToString()).decode(), pool


def random_protobuf(rng):
    text, pool = parse_proto(proto_file(rng))

    def write():
        name, indices = rng.choice([("M0", b"\0"), ("M1", b"\2\2"), ("M1.M2", b"\4\2\0")])
        kind = message_factory.GetMessageClass(pool.FindMessageTypeByName(f"p.{name}"))
        # Messages that are written one after the other are read as one, merged.
        parts = [proto_fields(rng, kind.DESCRIPTOR, 0) for _ in range(rng.choice([1, 1, 1, 2]))]
        return indices + b"".join(kind(**part).SerializePartialToString() for part in parts)

    return text, write


def damage(rng, body):
    at = rng.randrange(len(body) + 1)
    odd = rng.choice([*NOT_UTF8, b"\x80", b"\x81\0", b"\xff" * 9 + b"\1", b"\xfe" * 9 + b"\3"])
    return rng.choice(
        [
            body[:at],
            body[:at] + body[at + 1 :],
            body[:at] + odd + body[at + 1 :],
            body[:at] + odd + body[at + len(odd) :],
            body[:at] + rng.randbytes(1) + body[at + 1 :],
            body[:at] + bytes([rng.randrange(24)]) + body[at + 1 :],
        ]
    )


def paths_in(value, prefix=""):
    for key, inner in value.items() if isinstance(value, dict) else ():
        if key:
            yield from (prefix + key, *paths_in(inner, f"{prefix}{key}."))


def library_json(schema, body):
    try:
        return schema.to_json(body)
    except Exception:
        return b"{"


def fields_of(records, value_fields):
    """Each record as plain values. A float's text does not matter in a value field."""
    table = [{None: pair} for pair in zip(records.rows.tolist(), records.reject_codes, strict=True)]
    for name, column in records.columns.items():
        text = as_text(column)
        nested = [False] * len(text) if text.nested is None else text.nested
        for record, field, is_nested in zip(table, text.to_list(), nested, strict=True):
            if is_nested or (field and name not in value_fields):
                record[name] = field
    return table


@pytest.mark.parametrize(
    ("kind", "parse", "generate"),
    [("AVRO", AvroSchema, random_avro), ("PROTOBUF", ProtobufSchema, random_protobuf)],
)
def test_random_messages_are_read_as_the_library_reads_them(
    registry, converted, kind, parse, generate
):
    total = by_kernel = 0
    for rng in map(Random, SEEDS):
        text, write = generate(rng)
        prefix, schema = register(registry, text, kind), parse(text, {})
        intact = [write() for _ in range(60)]
        bodies = intact + [damage(rng, body) for body in intact * 4]
        plain = [library_json(schema, body) for body in bodies]
        paths = sorted(
            {path for one in plain[:60] if one != b"{" for path in paths_in(json.loads(one))}
        )
        for limit in 10**6, 10**6, 10**6, rng.choice([150, 1500]):
            user, time, value, *segments = rng.sample(sorted({*paths, *KEYS, "a.a", "c.a"}), 8)
            settings = {"user": user, "time": time, "value": value, "segments": segments}
            settings["max_message_bytes"] = limit
            ours = Decoder(InputConfig(**settings, schema_registry=registry.url))
            oracle = Decoder(InputConfig(**settings))
            converted.clear()
            found = ours.records(Messages([prefix + body for body in bodies]))
            if limit == 10**6:
                total, by_kernel = total + 60, by_kernel + 60 - sum(b in converted for b in intact)
            pairs = zip(plain, bodies, strict=True)
            sent = [one if len(prefix + body) <= limit else prefix + body for one, body in pairs]
            expected = oracle.records(Messages(sent))
            assert fields_of(found, [value]) == fields_of(expected, [value])
            assert found.columns.keys() == expected.columns.keys()
            actual, wanted = ours.interpret(found, NOW), oracle.interpret(expected, NOW)
            assert (rows(actual), rejected(actual)) == (rows(wanted), rejected(wanted))
            assert (actual.hint, actual.quality) == (wanted.hint, wanted.quality)
    assert by_kernel > 0.5 * total


def avro_writer(registry, **fields):
    listed = [{"name": name, "type": kind} for name, kind in fields.items()]
    schema = {"type": "record", "name": "Event", "fields": listed}
    prefix, parsed = register(registry, json.dumps(schema), "AVRO"), fastavro.parse_schema(schema)

    def write(**event):
        fastavro.schemaless_writer(body := io.BytesIO(), parsed, event)
        return prefix + body.getvalue()

    return write


EVENT_PROTO = """name: "event.proto" syntax: "proto3" message_type { name: "Event"
  field { name: "user_id" number: 1 type: TYPE_INT64 }
  field { name: "value" number: 2 type: TYPE_DOUBLE } }"""


def test_a_mixed_batch_with_kafka_fields_needs_no_library(registry, converted):
    file = text_format.Parse(EVENT_PROTO, descriptor_pb2.FileDescriptorProto())
    proto = register(registry, parse_proto(file)[0], "PROTOBUF") + b"\0"
    old = avro_writer(registry, user_id="string", value="double")
    new = avro_writer(registry, value=["null", "long"], user_id="int", host="string")
    checked = register(registry, "{}", "JSON")
    events = [{"user_id": n, "value": n + 0.5 * (n != 2)} for n in range(7)]
    plain = [json.dumps(event).encode() for event in events]
    sent = [
        (b"", old(user_id="0", value=0.5)),
        (b"", proto + b"\x08\x01\x11" + struct.pack("<d", 1.5)),
        (b"no id", new(**events[2] | {"value": 2}, host="a")),
        (b"", plain[3]),
        (checked, plain[4]),
        (proto, b"\x08\x05\x11" + struct.pack("<d", 5.5)),
        (b"", checked + plain[6]),
        (proto, None),
    ]
    envelopes = {
        "headers": [[("__value_schema_id", header)] if header else None for header, _ in sent],
        "keys": [b"a", b"b"] * 4,
        "timestamps": [NOW - n for n in range(8)],
    }
    settings = {"time": "kafka:timestamp", "arm": "kafka:key"}
    decoder = Decoder(InputConfig(**settings, schema_registry=registry.url))
    decoded = decoder.decode_messages(Messages([body for _, body in sent], **envelopes), NOW)
    oracle = Decoder(InputConfig(**settings))
    assert rows(decoded) == rows(oracle.decode_messages(Messages([*plain, None], **envelopes), NOW))
    assert (len(decoded.events), rejected(decoded), converted) == (7, [(7, "tombstone")], [])
    assert not len(decoder.decode_messages(Messages([]), NOW).events)


@pytest.mark.parametrize("numbers", [FLOATS[:-1], FLOATS])
def test_floats_keep_their_values_and_their_reasons(registry, converted, numbers):
    write = avro_writer(registry, user_id="string", value=["null", "double"])
    events = [{"user_id": "u", "value": value} for value in [*numbers, None, 0.1 + 0.2]]
    messages = [write(**event) for event in events]
    decoded, expected = (
        decode(*messages, schema_registry=registry.url, arm="user_id", time="kafka:timestamp"),
        decode(*events, arm="user_id"),
    )
    assert (rows(decoded), rejected(decoded), converted) == (rows(expected), rejected(expected), [])


def test_dates_are_written_as_the_calendar_has_them(registry, converted):
    write = avro_writer(registry, day=logical("int", "date"))
    years = [*range(1971, 2500, 3), 2100, 2400, 9999]
    days = [date(y, m, 1) - timedelta(n) for y in years for m in (1, 3) for n in (0, 1)]
    days += [date(2027, 1, 1) + timedelta(n) for n in range(731)]
    decoder = Decoder(InputConfig(time="day", schema_registry=registry.url))
    column = decoder.records(Messages([write(day=day) for day in days])).columns["day"]
    assert (column.to_list(), converted) == ([str(day).encode() for day in days], [])


def test_a_list_of_records_is_left_to_the_library(registry):
    item = {"type": "record", "name": "Item", "fields": [{"name": "ms", "type": "int"}]}
    write = avro_writer(
        registry, user_id="string", items=[item, {"type": "array", "items": "Item"}]
    )
    messages = [write(user_id="u", items=one) for one in ([{"ms": 1}, {"ms": 2}], {"ms": 3})]
    assert values(decode(*messages, value="items.ms", schema_registry=registry.url)) == [1, 2, 3]
