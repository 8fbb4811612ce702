"""Tests decoding Kafka messages and data frames into events."""

import hashlib
import json
from datetime import UTC, datetime, timedelta
from decimal import Decimal

import numpy as np
import polars as pl
import pytest
import siphash24
from hypothesis import given
from hypothesis import strategies as st
from prometheus_client import CollectorRegistry, Gauge, generate_latest
from prometheus_client.parser import text_string_to_metric_families
from pydantic import ValidationError

from streamq.config.input import InputConfig
from streamq.errors import ConfigError
from streamq.events import SeriesKey
from streamq.ingest.decoder import Decoder, Messages
from streamq.ingest.reasons import REASONS
from tests.support.decoding import NOW, decode, rejected, rows, values

GOOD = {"user_id": "u1", "value": 1}


def user_of(user, **settings):
    return int(decode({"user_id": user, "value": 1}, **settings).events.user[0])


def test_an_event_with_every_field_and_one_with_only_the_required_fields():
    full = {"ts": 1766188800123, "experiment": "checkout", "arm": "control", "metric": "ms", **GOOD}
    assert rows(decode(full, GOOD)) == [
        (SeriesKey("checkout", "ms", "control"), user_of("u1"), 1766188800123, 1),
        (SeriesKey("default", "value", "all"), user_of("u1"), NOW, 1),
    ]


@pytest.mark.parametrize(
    ("message", "reason"),
    [
        (None, "tombstone"),
        (b"", "malformed"),
        (b" \n", "malformed"),
        (b"12", "malformed"),
        (b'{"user_id":"u","value":1', "malformed"),
        (b'{"user_id":"u","value":1}{"user_id":"u","value":1}', "malformed"),
        (b'{"user_id":"u","value":1}\n{"user_id":"u","value":1}', "malformed"),
        (b'[{"user_id":"u","value":1},{"user_id":', "malformed"),
        (b"[" * 100_000, "too_deep"),
        (b" " * (4 * 2**20 + 1), "too_large"),
        (b"\0\0\0\0\7abc", "no_registry"),
        ({"value": 1}, "missing_user"),
        *(({"user_id": missing, "value": 1}, "missing_user") for missing in (None, "", "-", "NA")),
        ({"user_id": 1.23457e19, "value": 1}, "rounded_user"),
        ({"user_id": {"id": 1}, "value": 1}, "not_scalar"),
        ({"user_id": "u"}, "missing_value"),
        ({**GOOD, "value": "-"}, "missing_value"),
        ({**GOOD, "value": [1]}, "not_scalar"),
        *(({**GOOD, "value": bad}, "not_a_number") for bad in ("slow", "1,234", "12x", "1_0")),
        ({**GOOD, "value": -1e-9}, "negative_value"),
        ({**GOOD, "value": float("nan")}, "nan_value"),
        ({**GOOD, "value": float("-inf")}, "infinite_value"),
        ({**GOOD, "value": 2**44}, "out_of_range"),
        *(({**GOOD, "ts": bad}, "bad_time") for bad in ("yesterday", -5, "2025-02-29T00:00:00")),
        ({**GOOD, "arm": "a" * 1025}, "label_too_long"),
        ({**GOOD, "value": "HISTFAAA"}, "bad_histogram"),
    ],
    ids=lambda case: repr(case)[:40],
)
def test_a_bad_message_does_not_affect_the_others(message, reason):
    decoded = decode(GOOD, message, {**GOOD, "value": 2})
    assert rejected(decoded) == [(1, reason)]
    assert values(decoded) == [1, 2]
    assert reason in REASONS


def test_two_halves_do_not_make_an_event():
    assert rejected(decode(b'{"user_id":"u",', b'"value":1}')) == [
        (0, "malformed"),
        (1, "malformed"),
    ]


def test_indented_json_a_byte_order_mark_and_an_array_of_events():
    pretty = json.dumps({**GOOD, "other": [{"value": 9}]}, indent=2).encode()
    with_bom = b"\xef\xbb\xbf" + json.dumps({**GOOD, "value": "2.5"}).encode()
    array = [{**GOOD, "value": 3}, 7, {**GOOD, "value": " 4e0 "}]
    decoded = decode(pretty, with_bom, array)
    assert values(decoded) == [1, 2.5, 3, 4]
    assert rejected(decoded) == [(2, "malformed")]


def test_an_empty_batch():
    assert rows(decode()) == rejected(decode()) == []


@pytest.mark.parametrize("record", [{"a": {"b": {"é": 5}}}, {"a.b": {"é": 5}}, {"a.b.é": 5}])
def test_a_path_goes_through_nesting_and_dotted_keys(record):
    assert values(decode(record, value="a.b.é", no_user=True)) == [5]


def test_ids_are_text():
    assert len({user_of(user) for user in (42, "42", 42.0, "42.0")}) == 1
    assert len({user_of(user) for user in (10**19, 10**19 + 1, "042", 42, "\udca0", "\udca1")}) == 6


def test_the_hash_never_changes():
    assert user_of("u42") == 0xF6475C1A07917461
    assert user_of("u42", salt="pepper") == 0x78BE9E943D178ED2


@given(st.text(max_size=40), st.text(max_size=8))
def test_the_hash_is_siphash(text, salt):
    key = hashlib.sha256(salt.encode()).digest()[:16]
    expected = siphash24.siphash24(f"u{text}".encode(), key=key).intdigest() % 2**64
    assert user_of(f"u{text}", salt=salt) == expected


def test_fields_from_the_kafka_envelope():
    settings = {"user": "kafka:key", "arm": "kafka:header:x-arm", "time": "kafka:timestamp"}
    batch = Messages(
        [b'[{"value":1},{"value":2}]', b'{"value":3}', b'{"value":4}'],
        keys=[b"42", b"u1", None],
        headers=[[("x-arm", b"old"), ("x-arm", b"new")], None, None],
        timestamps=[1234, -1, 5],
    )
    decoded = Decoder(InputConfig(**settings)).decode_messages(batch, NOW)
    assert [(key.arm, user, time) for key, user, time, _ in rows(decoded)] == [
        *[("new", user_of(42), 1234)] * 2,
        ("all", user_of("u1"), NOW),
    ]
    assert rejected(decoded) == [(2, "missing_user")]


def test_several_values_give_several_metrics():
    beacons = [{"lcp": 1, "inp": 2}, {"lcp": -1, "inp": 3}, {"inp": 4, "metric": "home"}, {}]
    decoded = decode(*beacons, value="lcp,inp", no_user=True, scale=1000)
    assert [(key.metric, value) for key, _, _, value in rows(decoded)] == [
        ("lcp", 1000),
        ("inp", 2000),
        ("inp", 3000),
        ("home.inp", 4000),
    ]
    assert rejected(decoded) == [(1, "negative_value"), (3, "missing_value")]


@pytest.mark.parametrize(
    ("condition", "accepted"),
    [
        ("status=200", [0, 1]),
        ("status!=200", [2, 3]),
        ("status=200|503,path=/api/*", [0, 2]),
        ("status<500", [0, 1]),
        ("status>=500", [2]),
        ("ok=true", [0, 1]),
        ("path=", [3]),
    ],
)
def test_filters(condition, accepted):
    records = [
        {"status": 200, "path": "/api/a", "ok": True},
        {"status": "200", "path": "/", "ok": "TRUE"},
        {"status": 503, "path": "/api/b", "ok": False},
        {},
    ]
    decoded = decode(*({**GOOD, **r, "value": i} for i, r in enumerate(records)), filter=condition)
    assert values(decoded) == accepted
    assert decoded.notes == {"filtered": 4 - len(accepted)}


@pytest.mark.parametrize(("condition", "accepted"), [("error=", [0]), ("error!=", [1, 2])])
def test_an_object_is_not_empty_to_a_filter(condition, accepted):
    errors = [None, {"code": 5}, ["timeout"]]
    records = ({**GOOD, "error": error, "value": i} for i, error in enumerate(errors))
    assert values(decode(*records, filter=condition)) == accepted


def test_a_metric_is_spelt_alike_from_a_field_name_and_from_a_record():
    name = "load\xa0time\x1b"
    by_field, by_record = decode({**GOOD, name: 1}, value=name), decode({**GOOD, "metric": name})
    assert by_field.events.keys == by_record.events.keys


def test_each_segment_adds_one_row_with_the_events_covariates():
    events = [{**GOOD, "region": "NA", "os": "ios", "size": "7"}, {**GOOD, "size": "big"}]
    decoded = decode(*events, segments="region,os", covariates="size")
    segments = [key.segment for key, *_ in rows(decoded)]
    assert segments == [(), (), (("region", "NA"),), (("os", "ios"),)]
    np.testing.assert_array_equal(decoded.events.covariates[:, 0], [7, np.nan, 7, 7])


def test_an_event_from_the_future_takes_the_arrival_time():
    decoded = decode({**GOOD, "ts": "2099-01-01"}, {**GOOD, "ts": NOW + 300_000})
    assert decoded.events.time.tolist() == [NOW, NOW + 300_000]
    assert decoded.notes == {"future_timestamp": 1}


def test_a_spreadsheets_day_number_is_noted_unless_named():
    event = {**GOOD, "ts": 46024.5}
    assert decode(event).notes == {"early_timestamp": 1}
    decoded = decode(event, time_format="excel")
    assert decoded.events.time[0] == datetime(2026, 1, 2, 12, tzinfo=UTC).timestamp() * 1000
    assert decoded.notes == {}


def test_the_hint_lists_fields_but_no_id():
    hint = decode({"uid": "secret", "data": {"ms": 1}}).hint
    assert hint.startswith('no field "user_id"; found: uid, data.ms. Pass --user uid')
    assert "--value data.ms" in decode({"user_id": 1, "data": {"ms": 1}}).hint
    assert decode(GOOD, {"value": 1}).hint is None


@pytest.mark.parametrize("label", ['a"b\\', "a\nb", "a\udca0", "\x1b[2Jx", "a\x00\x9b\u202e", "né"])
def test_any_label_is_safe_to_scrape_and_to_print(label):
    arm = decode({**GOOD, "arm": label}).events.keys[0].arm
    assert arm.isprintable()
    assert arm == label or not label.isprintable()
    registry = CollectorRegistry()
    Gauge("g", "g", ["arm"], registry=registry).labels(arm).set(1)
    [family] = text_string_to_metric_families(generate_latest(registry).decode())
    assert family.samples[0].labels == {"arm": arm}


MOMENT = datetime(2026, 1, 2, 3, 4, 5, 678000, UTC)


@pytest.mark.parametrize(
    "columns",
    [
        {"user_id": [42, None], "value": [1.5, 1], "ts": [MOMENT, None], "arm": [1, 1]},
        {"user_id": [42.0, float("nan")], "value": [Decimal("1.5")] * 2, "arm": [1.0, None]},
        {
            " User ID": ["42", "NA"],
            "VALUE": ["1.5", "1"],
            "arm": pl.Series(["1"] * 2, dtype=pl.Categorical),
        },
        {"user_id": [b"42", None], "value": [timedelta(microseconds=1500)] * 2, "arm": ["1"] * 2},
    ],
)
def test_a_frame_of_any_types_equals_the_json(columns):
    frame = pl.DataFrame({"ts": [MOMENT.isoformat()] * 2, **columns}, strict=False)
    decoded = Decoder(InputConfig()).decode_frame(frame, NOW)
    event = {"user_id": 42, "value": 1.5, "ts": MOMENT.timestamp(), "arm": 1}
    assert rows(decoded) == rows(decode(event))
    assert rejected(decoded) == [(1, "missing_user")]


def test_a_frame_with_structs_and_rounded_ids():
    frame = pl.DataFrame({"user": [{"id": 1.0}, {"id": 2.0**53}], "value": [1, 2]})
    decoder = Decoder(InputConfig(user="user.id"))
    assert rejected(decoder.decode_frame(frame, NOW)) == [(1, "rounded_user")]
    assert rows(decoder.decode_frame(frame.clear(), NOW)) == []


def test_a_large_integral_float_is_the_same_user_as_its_integer():
    ids = [10**15, 2**53 - 1, 10**7, -5]
    frame = pl.DataFrame({"user_id": list(map(float, ids)), "value": 1})
    users = Decoder(InputConfig()).decode_frame(frame, NOW).events.user
    assert users.tolist() == list(map(user_of, ids))


def test_a_frame_without_a_needed_field():
    frame = pl.DataFrame({"uid": [1], "value": [1]})
    with pytest.raises(ConfigError, match='no field "user_id"; found: uid, value'):
        Decoder(InputConfig()).decode_frame(frame, NOW)
    with pytest.raises(ConfigError, match='no field "variant"'):
        Decoder(InputConfig(user="uid", arm="variant")).decode_frame(frame, NOW)


@pytest.mark.parametrize(
    "setting",
    [
        {"filter": "type"},
        {"filter": "status<high"},
        {"user": "kafka:kye"},
        {"value": ""},
        {"scale": 0},
        {"encoding": "hex"},
        {"time_format": "seconds"},
        {"schema_registry": "localhost:8081"},
    ],
)
def test_a_wrong_setting_is_refused(setting):
    with pytest.raises(ValidationError):
        InputConfig(**setting)


def test_labels_are_read_the_same_after_high_cardinality_resets_the_index():
    decoder = Decoder(InputConfig(segments="os", value="value,size"))
    for batch in range(8):
        names = [f"{batch}-{n}".ljust(1000, "x") for n in range(500)] + ["m", "too long" * 200]
        events = [{**GOOD, "metric": m, "arm": "-", "os": m[:1], "size": 7} for m in names]
        decoded = decoder.decode_messages(Messages([json.dumps(e).encode() for e in events]), NOW)
        assert rejected(decoded) == [(501, "label_too_long")]
        expected = [
            (f"{name}.{field}", "all", segment, value)
            for name in names[:-1]
            for field, value in [("value", GOOD["value"]), ("size", 7)]
            for segment in [(), (("os", name[0]),)]
        ]
        assert sorted((*key[1:], value) for key, *_, value in rows(decoded)) == sorted(expected)
        assert len(decoded.events.keys) == len(expected)
