"""Events that are in several experiments at once, in every format."""

import base64
import io
import json
import random

import fastavro
import numpy as np
import polars as pl
import pytest
from google.protobuf.descriptor_pb2 import FileDescriptorProto
from google.protobuf.descriptor_pool import DescriptorPool
from google.protobuf.message_factory import GetMessageClass

import streamq
from streamq.config import Config
from streamq.ingest.decoder import Decoder, Messages
from streamq.ingest.source import SourceBatch
from streamq.service.batch_queue import move_to_shard
from streamq.service.cluster.shuffle_messages import read_shuffle
from streamq.state.shard import Shard
from tests.support.registry import fake_registry, register
from tests.support.shuffle import shuffled

ARMS = [{"cart": "control", "font": "big"}, {"cart": "b"}, {}, {"font": "control", "cart": "b"}]
EVENTS = {("default", "all"): 4, ("cart", "b"): 2, ("cart", "control"): 1}
EVENTS |= {("font", "big"): 1, ("font", "control"): 1}
SHAPES = {
    "map": lambda arms: arms,
    "map of objects": lambda arms: {k: {"id": 7, "variant": v} for k, v in arms.items()},
    "pairs": lambda arms: [list(pair) for pair in arms.items()],
    "objects": lambda arms: [{"variant": v, "id": 3, "experimentName": k} for k, v in arms.items()],
    "keys and values": lambda arms: [{"key": k, "value": v} for k, v in arms.items()],
}


def records(spread):
    return [{"user_id": n, "value": n + 1} | spread(arms) for n, arms in enumerate(ARMS)]


def prefixed(arms):
    return {f"$feature/{name}": arm for name, arm in arms.items()}


def check(data, **settings):
    report = streamq.analyze(data, **settings)
    assert {(w.experiment, w.arm): w.events for w in report.windows if not w.segment} == EVENTS
    assert (report.accepted, report.rejected) == (4, {})
    assert {(one.experiment, one.arm) for one in report.decisions} == {
        ("cart", "b"),
        ("font", "big"),
    }


def written(tmp_path, lines):
    (path := tmp_path / "events").write_text("".join(f"{line}\n" for line in lines))
    return path


@pytest.mark.parametrize("shape", SHAPES)
def test_a_map_or_a_list_in_json_and_in_a_cell(tmp_path, shape):
    rows = records(lambda arms: {"ab": SHAPES[shape](arms)})
    check(written(tmp_path, map(json.dumps, rows)), arm="ab")
    pl.DataFrame([row | {"ab": json.dumps(row["ab"])} for row in rows]).write_csv(
        tmp_path / "a.csv"
    )
    check(tmp_path / "a.csv", arm="ab")


@pytest.mark.parametrize("shape", SHAPES)
def test_a_struct_or_a_list_in_parquet(tmp_path, shape):
    rows = records(lambda arms: {"ab": SHAPES[shape](arms) or None})
    pl.from_dicts(rows, infer_schema_length=None).write_parquet(tmp_path / "a.parquet")
    check(tmp_path / "a.parquet", arm="ab", segments="user_id")


@pytest.mark.parametrize(
    ("column", "text", "arm"), [("arm", '{"cart": "b\\u00e9"}', "arm"), ("f/cart", "bé", "f/*")]
)
def test_columns_of_one_value_in_a_frame(column, text, arm):
    frame = pl.DataFrame({"user_id": "u", "value": ["5"] * 3, "metric": 'a"\\b', column: text})
    windows = streamq.analyze(frame, arm=arm).windows
    assert {(w.experiment, w.arm) for w in windows} == {("default", "all"), ("cart", "bé")}
    assert {(w.metric, w.events, w.users) for w in windows} == {('a"\\b', 3, 1)}


@pytest.mark.parametrize("column", ["arm", "otel.flags"])
def test_the_same_experiments_in_every_row_of_a_frame(column):
    frame = pl.DataFrame({"user_id": range(1000), "value": 5, column: '{"cart": "b", "x": "y"}'})
    windows = streamq.analyze(frame, segments=[] if column == "arm" else column).windows
    events = {w.experiment: w.events for w in windows if not w.segment}
    assert events == {"default": 1000, "cart": 1000, "x": 1000}


def test_a_prefix_in_json(tmp_path):
    rows = records(lambda arms: {"properties": prefixed(arms) | {"$features": 1}})
    lines = [json.dumps(row).replace("/", "\\/", 1) for row in rows]
    check(written(tmp_path, lines), arm="properties.$feature/*")
    check(
        written(tmp_path, [json.dumps(rows[:3]), json.dumps(rows[3:])]), arm="properties.$feature/*"
    )
    batch = json.dumps({"batch": rows})
    check(
        written(tmp_path, [batch]),
        user="batch.user_id",
        value="batch.value",
        arm="batch.properties.$feature/*",
    )


def test_a_prefix_in_tables_and_logfmt(tmp_path):
    rows = records(prefixed)
    check(frame := pl.from_dicts(rows), arm="$feature/*")
    frame.write_csv(tmp_path / "a.csv")
    check(tmp_path / "a.csv", arm="$feature/*")
    check(
        written(tmp_path, (" ".join(f"{k}={v}" for k, v in row.items()) for row in rows)),
        arm="$feature/*",
    )


def decode(rows, config):
    return Decoder(config).decode_messages(Messages([json.dumps(row).encode() for row in rows]), 0)


def test_what_is_no_list_of_pairs_is_a_plain_arm_or_is_rejected():
    arms = ["[test]", "[1]", ["a"], {"a": [1, 2]}, {"a": None, "": "b", "c": "-"}, "plain"]
    decoded = decode([{"user_id": 1, "value": 1, "arm": arm} for arm in arms], Config())
    assert [decoded.events.keys[i].arm for i in decoded.events.series] == [
        "[test]",
        "[1]",
        "all",
        "all",
        "plain",
    ]
    assert decoded.rejections.counts() == {"not_scalar": 1}


@pytest.mark.parametrize(
    "arms",
    [
        {"a": "x", "theme": {"colour": "red"}},
        {"a": "x", "allow": ["eu"]},
        {"a": "x", "config": "y" * 2000},
        [{"experiment": "c"}, {"experiment": "a", "variant": "x"}],
    ],
    ids=range(4),
)
@pytest.mark.parametrize("written_as", [json.dumps, lambda arms: arms], ids=["text", "nested"])
def test_an_odd_entry_costs_only_itself(arms, written_as):
    decoded = decode([{"user_id": 1, "value": 1, "arm": written_as(arms)}], Config())
    assert {(key.experiment, key.arm) for key in decoded.events.keys} == {
        ("default", "all"),
        ("a", "x"),
    }
    assert decoded.notes == {"unreadable_experiment": 1}


def test_a_repeated_protobuf_field_and_an_avro_map():
    pair = {"name": "Pair", "field": [text_field("experiment", 1), text_field("variant", 2)]}
    pairs = {"name": "ab", "number": 3, "label": "LABEL_REPEATED", "type_name": "Pair"}
    event = {"name": "Event", "field": [text_field("user_id", 1), text_field("value", 2), pairs]}
    file = FileDescriptorProto(name="a.proto", syntax="proto3", message_type=[event, pair])
    (pool := DescriptorPool()).Add(file)
    message = GetMessageClass(pool.FindMessageTypeByName("Event"))(
        user_id="u", value="1", ab=[{"experiment": "a", "variant": "x"}]
    )
    types = {"user_id": "string", "value": "int", "ab": {"type": "map", "values": "string"}}
    fields = [{"name": name, "type": one} for name, one in types.items()]
    schema, avro = {"type": "record", "name": "Event", "fields": fields}, io.BytesIO()
    fastavro.schemaless_writer(avro, schema, {"user_id": "u", "value": 1, "ab": {"b": "y"}})
    with fake_registry() as registry:
        serialized = base64.b64encode(file.SerializeToString()).decode()
        messages = [
            register(registry, serialized, "PROTOBUF") + b"\0" + message.SerializeToString(),
            register(registry, json.dumps(schema), "AVRO") + avro.getvalue(),
        ]
        decoder = Decoder(Config(schema_registry=registry.url, arm="ab"))
        events = decoder.decode_messages(Messages(messages), 0).events
    found = sorted((events.keys[i].experiment, events.keys[i].arm) for i in events.series)
    assert found == [("a", "x"), ("b", "y"), ("default", "all"), ("default", "all")]


def text_field(name, number):
    return {"name": name, "number": number, "type": "TYPE_STRING", "label": "LABEL_OPTIONAL"}


def test_failures_and_losses_count_in_each_experiment_and_once_in_a_cluster():
    config = Config(arm="ab", failure="value=2", segments="user_id")
    rows = [*records(lambda arms: {"ab": arms}), {"user_id": 9, "value": -1, "ab": ARMS[0]}]
    batch = SourceBatch.of(decode(rows, config))
    assert {key.experiment for key, _ in batch.quality.losses} == {"default", "cart", "font"}
    shard = Shard(config, np.random.default_rng(0))
    move_to_shard([read_shuffle(data, config) for _, data in shuffled(batch, 3, config)], shard, 0)
    snapshot = shard.snapshot(0)
    failed = {key[:3:2] for key, windows in snapshot.series.items() if windows["all"].failures}
    assert (snapshot.accepted, failed) == (4, {("default", "all"), ("cart", "b")})


def test_random_assignments_equal_a_plain_loop():
    rng, words = random.Random(0), ["a", "b", 'q"\\', "é", "x y"]
    lists = [
        [[rng.choice(words), rng.choice(words)] for _ in range(rng.randrange(5))]
        for _ in range(500)
    ]
    expected = sorted((e, a, n) for n, pairs in enumerate(lists) for e, a in dict(pairs).items())
    for arm, spread in [("ab", lambda p: {"ab": p}), ("$feature/*", lambda p: prefixed(dict(p)))]:
        rows = [{"user_id": 1, "value": n} | spread(pairs) for n, pairs in enumerate(lists)]
        events = decode(rows, Config(arm=arm)).events
        found = [
            (*events.keys[i][:3:2], v) for i, v in zip(events.series, events.value, strict=True)
        ]
        assert sorted(one for one in found if one[0] != "default") == expected


@pytest.mark.parametrize("arm", ["ab", "ab.*"])
def test_fuzzed_lists_never_raise(arm):
    rng, messages = random.Random(1), []
    for shape in list(SHAPES.values()) * 1000:
        text = bytearray(json.dumps({"user_id": 1, "value": 1, "ab": shape(ARMS[0])}).encode())
        at = rng.randrange(len(text))
        text[at : at + rng.randrange(9)] = rng.choice(
            [b"", b"[]", b"{}", b"null", b'"', b",", b"[[", b"1"]
        )
        messages += [
            bytes(text),
            json.dumps({"user_id": 1, "value": 1, "ab": text[33:-1].decode()}).encode(),
        ]
    decoded = Decoder(Config(arm=arm)).decode_messages(Messages(messages), 0)
    assert decoded.events.overall_count() + len(decoded.rejections) == len(messages)
