"""Spans and log records, in both encodings, against the official Protobuf library."""

import gzip
import json
import random

import numpy as np
import pytest
from google.protobuf.message import DecodeError

import streamq
from streamq.config import Config
from streamq.events import Origin, SeriesKey
from streamq.ingest.archives import zstd
from streamq.ingest.decoder import Decoder, Messages
from streamq.ingest.text_column import as_text
from tests.support.otlp import (
    CLIENT,
    CONSUMER,
    ENCODINGS,
    NOW_NS,
    any_value,
    as_json,
    as_protobuf,
    attributes,
    group,
    logs,
    span,
    traces,
)

NOW_MS = NOW_NS // 10**6
each_encoding = pytest.mark.parametrize("encode", ENCODINGS)


def decode(*messages, **settings):
    return Decoder(Config(format="otlp", **settings)).decode_messages(
        Messages(list(messages)), NOW_MS
    )


def rows(events):
    return sorted(
        (events.keys[i], v) for i, v in zip(events.series, events.value.tolist(), strict=True)
    )


def field(message, name):
    decoder = Decoder(Config(format="otlp", segments=[name]))
    return as_text(decoder.records(Messages([message])).columns[name]).to_list()


@each_encoding
def test_the_defaults_follow_the_semantic_conventions(encode):
    resource = {
        "service.name": "shop",
        "service.version": "1.2",
        "host.name": "m",
        "k8s.pod.name": "p",
    }
    spans = [
        span(12.5, {"user.id": 7, "http.route": "/cart"}),
        span(3, {"enduser.id": "7"}, kind=CONSUMER, name="process orders", end=NOW_NS - 5 * 10**6),
        span(4, {"session.id": "s", "http.route": "/cart"}, status={"code": 2}),
        span(99, kind=CLIENT),
        span(99, kind=0),
    ]
    decoded, key = decode(encode(traces(group(spans, resource)))), SeriesKey("shop", "shop", "1.2")
    cart, orders = (key._replace(segment=(("route", one),)) for one in ("/cart", "process orders"))
    assert rows(decoded.events) == [(key, 3), (key, 12.5), (cart, 12.5), (orders, 3)]
    assert rows(decoded.failures) == [(key, 0), (cart, 0)]
    assert (decoded.notes, decoded.rejections.counts(), decoded.quality.warnings) == (
        {"filtered": 2},
        {},
        {},
    )
    assert len(set(decoded.events.user)) == 1
    assert set(decoded.events.time) == {NOW_MS, NOW_MS - 5}
    assert decoded.events.origins[decoded.events.origin[0]] == Origin("p", "1.2")


@each_encoding
def test_a_field_is_the_spans_or_else_the_scopes_or_else_the_resources(encode):
    spans = [span(1, {"a": "own"}), span(1, {"a": ""}, events=[{"a": "of an event"}])]
    groups = [group(spans, {"a": "resource"}, scope) for scope in ({"a": "scope"}, {})]
    message = encode(traces(*groups, group([span()], {})))
    assert field(message, "a") == [b"own", b"scope", b"own", b"resource", b""]
    assert set(field(message, "otel.scope.name")) == {b"web"}
    assert field(message, "otel.trace_id")[0] == b"0" * 31 + b"1"


@each_encoding
def test_every_type_of_value_is_read(encode):
    values = ['é"\n', -(2**63), 2**53 + 1, 0.1, True, False, 0, [1], {"b": {"c": 5}}]
    message = encode(traces(group([span(1, {"a": value}) for value in values])))
    texts = ['é"\n', str(-(2**63)), str(2**53 + 1), "0.1", "true", "false", "0", "", ""]
    assert field(message, "a") == [text.encode() for text in texts]
    assert field(message, "a.b.c")[-1] == b"5"
    assert decode(message, segments="a").rejections.counts() == {"not_scalar": 2}


@each_encoding
def test_a_filter_adds_to_the_one_on_kinds_unless_it_replaces_it(encode):
    spans = [span(1, {"code": 200}), span(2, {"code": 404}), span(3, {"code": 200}, kind=CLIENT)]
    message = encode(traces(group(spans)))
    for condition, expected in [("code<400", [1]), ("otel.kind=client", [3])]:
        assert decode(message, filter=condition, segments=()).events.value.tolist() == expected


@each_encoding
def test_spans_with_no_user_fall_back_and_say_what_that_costs(encode):
    spans = [span(1, {"client.address": "10.0.0.1"}, trace=n) for n in (1, 2)]
    spans += [span(1, {}, trace=n) for n in (3, 3, 4)]
    decoded = decode(encode(traces(group(spans))), segments=())
    assert np.unique_counts(decoded.events.user).counts.tolist().count(2) == 2
    assert decoded.notes == {"user_from_address": 2, "user_from_trace": 3}
    assert "too narrow" in decoded.quality.warnings["user_from_trace"]
    assert "behind one proxy" in decoded.quality.warnings["user_from_address"]


@each_encoding
def test_log_records_need_a_named_value(encode):
    user = attributes({"user.id": "ann"})
    records = [
        {"time_unix_nano": NOW_NS, "attributes": user + attributes({"took": 5})},
        {
            "observed_time_unix_nano": NOW_NS - 10**9,
            "attributes": user + attributes({"took": "2s"}),
        },
        {"severity_number": 17, "attributes": user},
        {"body": any_value({"ms": 7.5}), "attributes": user},
    ]
    message = encode(logs(records))
    decoded = decode(message, value="took", segments=())
    assert (decoded.events.value.tolist(), len(decoded.failures)) == ([5, 2000], 1)
    assert decoded.events.time.tolist() == [NOW_MS, NOW_MS - 1000]
    assert decode(message, value="body.ms", segments=()).events.value.tolist() == [7.5]
    assert decode(message).rejections.counts() == {"missing_value": 4}, "the error too"


@each_encoding
def test_feature_flags_put_a_span_in_each_experiment(encode):
    def flag(key, variant, name="feature_flag.result.variant"):
        return {"feature_flag.key": key, name: variant}

    events = [
        flag("cart", "old"),
        flag("font", True, "feature_flag.result.value"),
        flag("cart", "b"),
    ]
    spans = [
        span(1, events=[*events, {"feature_flag.key": "no variant"}]),
        span(2, {"user.id": "bo"} | flag("cart", "control", "feature_flag.variant")),
        span(3),
    ]
    decoded = decode(encode(traces(group(spans))), segments=())
    found = [(key.experiment, key.arm, value) for key, value in rows(decoded.events)]
    expected = [("cart", "b", 1), ("cart", "control", 2), ("font", "true", 1)]
    assert found == [*expected, *(("shop", "all", value) for value in (1, 2, 3))]
    assert decoded.events.overall_count() == 3


@each_encoding
@pytest.mark.parametrize("arm", ["ab", "ab.*"])
def test_attributes_with_a_prefix_or_in_a_map_are_experiments_too(encode, arm):
    spans = [span(1, {"user.id": 1, "ab.x": "own"}), span(2, {"user.id": 1, "ab": {"y": 2}})]
    decoded = decode(encode(traces(group(spans, {"ab.x": "shared"}))), arm=arm, segments=())
    found = [(key.experiment, key.arm, value) for key, value in rows(decoded.events)]
    assert found[2:] == [("x", "own", 1), ("x", "shared", 2), ("y", "2", 2)]


@each_encoding
def test_a_flag_leaves_the_spans_own_experiment_and_arm_alone(encode):
    flag = {"feature_flag.key": "shop", "feature_flag.variant": "on"}
    spans = [span(1, flag), span(2, flag | {"experiment": "e", "arm": "b"})]
    decoded = decode(encode(traces(group(spans))), segments=())
    found = [(key.experiment, key.arm, value) for key, value in rows(decoded.events)]
    assert found == [("e", "b", 2), ("flag:shop", "on", 1), ("shop", "all", 1), ("shop", "on", 2)]


@each_encoding
@pytest.mark.parametrize(
    "pairs", [[["a", 7], ["b", "x"]], [{"key": "a", "variant": 7}, ["b", "x"]]]
)
def test_an_attribute_may_be_a_list_of_pairs(encode, pairs):
    spans = [span(1, {"ab": pairs}), span(2)]
    decoded = decode(encode(traces(group(spans))), arm="ab", segments=())
    found = [(key.experiment, key.arm, value) for key, value in rows(decoded.events)]
    assert found == [("a", "7", 1), ("b", "x", 1), ("shop", "all", 1), ("shop", "all", 2)]


def test_ids_in_a_spans_name_do_not_become_routes():
    spans = [span(name="GET /v2/item/12/a7f"), span(name="s3"), span(1, {"http.route": "/top/10"})]
    assert field(as_protobuf(traces(group(spans))), "route") == [
        b"GET /v2/item/{id}/{id}",
        b"s3",
        b"/top/10",
    ]


def test_a_bad_span_costs_only_itself_and_a_bad_batch_is_counted():
    request = traces(
        group([span(1), span(2, name="MARK"), span(-3), span(4, start_time_unix_nano=0), span(5)])
    )
    protobuf = as_protobuf(request)
    damaged = protobuf.replace(b"\x04MARK", b"\x7fMARK")
    text = json.loads(as_json(request))
    text["resourceSpans"][0]["scopeSpans"][0]["spans"][1]["attributes"] = 5
    for message in (damaged, json.dumps(text).encode()):
        decoded = decode(
            protobuf[:-3], message, b"{}", b"", b'{"a":1}', b"\x00junk", None, segments=()
        )
        assert decoded.events.value.tolist() == [1, 5]
        assert list(zip(decoded.rejections.rows, decoded.rejections.reasons, strict=True)) == [
            *((0, "bad_batch"), (1, "malformed"), (1, "missing_value"), (1, "negative_value")),
            *((4, "bad_batch"), (5, "bad_batch"), (6, "tombstone")),
        ]


def test_a_batch_of_very_many_empty_records_is_refused():
    message = as_protobuf(traces(group([{}] * 300_000)))
    decoded = decode(message, as_protobuf(traces(group([span()]))))
    assert (decoded.rejections.counts(), decoded.events.overall_count()) == ({"too_large": 1}, 1)


def mutated(rng, message):
    data = bytearray(message)
    for _ in range(rng.randint(1, 3)):
        at = rng.randrange(len(data))
        size = rng.choice([0, 1, 1, 1, 1, 9])
        data[at : at + size] = rng.choice(
            [rng.randbytes(1), b"\xff" * 11, *(b"%c" % c for c in b'{}[]",:\\\x00\x0a')]
        )
    return bytes(data[: rng.choice([None] * 9 + [rng.randrange(len(data))])])


RICH = traces(
    group(
        [
            span(
                n,
                {"user.id": n, "ab": {"x": [1], "y": 0.5}, "k\n": b"\1"},
                trace_state="ot=th:8",
                events=[{"feature_flag.key": "k", "feature_flag.variant": "v"}],
            )
            for n in (1, 2)
        ]
    )
)


@pytest.mark.parametrize("arm", ["otel.arm", "ab"])
def test_fuzzed_protobuf_is_read_as_the_official_library_reads_it(arm):
    rng, compared = random.Random(1), 0
    messages = [mutated(rng, as_protobuf(RICH)) for _ in range(6000)]
    records = Decoder(Config(format="otlp", arm=arm)).records(Messages(messages))
    durations = as_text(records.columns["otel.duration"]).to_list()
    for row, message in enumerate(messages):
        own = np.flatnonzero(records.rows == row)
        try:
            request = type(RICH).FromString(message)
        except DecodeError:
            continue
        spans = [s for r in request.resource_spans for scope in r.scope_spans for s in scope.spans]
        times = [(one.start_time_unix_nano, one.end_time_unix_nano) for one in spans]
        if not records.reject_codes[own].any() and all(
            0 < t < 2**63 for pair in times for t in pair
        ):
            compared += 1
            assert [float(durations[i]) for i in own] == [(b - a) / 1e6 for a, b in times]
    assert compared > 500
    assert decode(*messages, arm=arm).rows > 5000


def test_fuzzed_json_is_refused_exactly_if_it_is_not_json():
    rng = random.Random(2)
    messages = [mutated(rng, as_json(RICH)) for _ in range(6000)]
    rejections = decode(*messages).rejections
    refused = {
        row
        for row, why in zip(rejections.rows, rejections.reasons, strict=True)
        if why == "bad_batch"
    }
    intact = 0
    for row, message in enumerate(messages):
        try:
            parsed = json.loads(message.decode("latin-1"))
        except ValueError:
            assert row in refused or not message
        else:
            intact += (is_known := "resourceSpans" in parsed) and row not in refused
            assert is_known or row in refused
    assert intact > 500


def sized(batch):
    return len(batch).to_bytes(4) + batch


FILES = {
    "json lines": lambda requests: b"".join(as_json(one) + b"\n" for one in requests),
    "indented": lambda requests: "\n".join(
        json.dumps(json.loads(as_json(r)), indent=1) for r in requests
    ).encode(),
    "sized": lambda requests: b"".join(sized(as_protobuf(one)) for one in requests),
    "bare": lambda requests: b"".join(map(as_protobuf, requests)),
    "zstd batches": lambda requests: b"".join(sized(zstd.compress(as_json(r))) for r in requests),
    "gzip": lambda requests: gzip.compress(FILES["sized"](requests)),
}


@pytest.mark.parametrize("kind", FILES)
def test_files_of_every_framing(tmp_path, kind):
    values = np.random.default_rng(0).lognormal(4, 1, 1500).round(3)
    spans = [span(value, {"user.id": n % 99}) for n, value in enumerate(values.tolist())]
    (path := tmp_path / "spans").write_bytes(
        FILES[kind]([traces(group(spans[n::3])) for n in range(3)])
    )
    report = streamq.analyze(path, format="otlp")
    assert (report.accepted, report.rejected, report.warnings, report.units) == (
        1500,
        {},
        (),
        {"shop": "ms"},
    )
    assert report.results[0].estimate == pytest.approx(np.median(values))
    assert report.results[0].users == 99


@pytest.mark.parametrize("kind", ["json lines", "sized", "zstd batches"])
def test_a_file_that_is_cut_short_loses_only_its_last_batch(tmp_path, kind):
    (path := tmp_path / "spans").write_bytes(FILES[kind]([traces(group([span()]))] * 3)[:-9])
    report = streamq.analyze(path, format="otlp")
    assert (report.accepted, sum(report.rejected.values())) == (2, 1)


def test_json_without_the_format_says_what_it_is(tmp_path):
    (path := tmp_path / "spans.json").write_bytes(FILES["json lines"]([RICH]))
    with pytest.raises(streamq.ConfigError, match="--format otlp"):
        streamq.analyze(path)
