"""Spans and log records, in both encodings, against the official Protobuf library."""

import gzip
import json
import random
import tomllib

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
    SERVER,
    any_value,
    as_json,
    as_protobuf,
    attributes,
    group,
    logs,
    span,
    traces,
)
from tests.support.processes import Streamq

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
def test_an_id_that_names_nobody_falls_back_and_does_not_cost_the_span(encode):
    nobody = ["None", "undefined", "null", "-", "", ["a"]]
    message = encode(
        traces(group([span(1, {"user.id": one, "session.id": "s"}) for one in nobody]))
    )
    assert field(message, "otel.user") == [b"s"] * len(nobody)
    decoded = decode(encode(traces(group([span(1, {"user.id": "None", "client.address": "-"})]))))
    assert (decoded.rejections.counts(), decoded.notes) == ({}, {"user_from_trace": 1})


@each_encoding
def test_a_sidecars_loopback_address_is_not_a_user(encode):
    loopback = ["127.0.0.6", "::1", "::ffff:127.0.0.1", "0:0:0:0:0:0:0:1", "localhost"]
    others = ["12.7.0.1", "10.127.0.1", "2001:db8::1", "1"]
    spans = [span(1, {"client.address": address}) for address in loopback + others]
    expected = [b"0" * 31 + b"1"] * len(loopback) + [address.encode() for address in others]
    assert field(encode(traces(group(spans))), "otel.user") == expected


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
    valueless = decode(message, filter="otel.kind=log")
    assert valueless.rejections.counts() == {"missing_value": 4}, "the error too"


@each_encoding
def test_logs_beside_spans_do_not_pass_for_lost_spans(encode):
    record = {"time_unix_nano": NOW_NS, "severity_number": 17, "trace_id": bytes(15) + b"\1"}
    decoded = decode(encode(traces(group([span()]))), encode(logs([record] * 3)), segments=())
    assert (len(decoded.events), len(decoded.failures), decoded.notes) == (1, 0, {"filtered": 3})
    assert (decoded.rejections.counts(), decoded.quality.losses) == ({}, {})


@each_encoding
def test_a_log_record_has_its_sampling_threshold_in_an_attribute(encode):
    records = [
        {"attributes": attributes({"user.id": 1, "ms": 5} | threshold)}
        for threshold in ({"sampling.threshold": "c"}, {"sampling.threshold": "x"}, {})
    ]
    message = encode(logs(records))
    assert field(message, "otel.sample_weight") == [b"4", b"1", b"1"]
    assert field(
        encode(traces(group([span(1, {"sampling.threshold": "c"})]))), "otel.sample_weight"
    ) == [b"1"]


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


def experiments(decoded, value):
    return {
        (key.experiment, key.arm)
        for key, one in rows(decoded.events)
        if one == value and key.experiment != "shop"
    }


@each_encoding
@pytest.mark.parametrize(("arm", "attribute"), [("otel.arm", "arm"), ("ab", "ab")])
@pytest.mark.parametrize(
    ("arms", "expected"),
    [
        ({"a": "x"}, {("a", "x")}),
        ({"a": {"variant": "x"}}, {("a", "x")}),
        ('{"a": "x"}', {("a", "x")}),
        ({}, set()),
        ([], set()),
        (["a", "x"], "not_scalar"),
    ],
    ids=str,
)
def test_an_arm_attribute_reads_alike_whatever_shares_its_batch(
    encode, arm, attribute, arms, expected
):
    flag = {"feature_flag.key": "f", "feature_flag.variant": "on"}
    for others in ([], [span(2, {attribute: {"b": "y"}})], [span(2, events=[flag])]):
        message = encode(traces(group([span(1, {"user.id": 1, attribute: arms}), *others] * 20)))
        decoded = decode(message, arm=arm, segments=())
        assert "unreadable_experiment" not in decoded.notes
        if expected == "not_scalar":
            assert decoded.rejections.counts() == {expected: 20}
        else:
            assert (experiments(decoded, 1), len(decoded.rejections)) == (expected, 0)
            assert {key.arm for key in decoded.events.keys if key.experiment == "shop"} == {"all"}


@each_encoding
def test_an_events_flag_is_read_beside_the_spans_own(encode):
    own = {"feature_flag.key": "cart", "feature_flag.result.variant": "b"}
    event = {"feature_flag.key": "font", "feature_flag.result.value": True}
    decoded = decode(encode(traces(group([span(1, own, events=[event])]))), segments=())
    assert experiments(decoded, 1) == {("cart", "b"), ("font", "true")}


def test_ids_in_a_spans_name_do_not_become_routes():
    spans = [span(name="GET /v2/item/12/a7f"), span(name="s3"), span(1, {"http.route": "/top/10"})]
    assert field(as_protobuf(traces(group(spans))), "route") == [
        b"GET /v2/item/{id}/{id}",
        b"s3",
        b"/top/10",
    ]


def test_an_enum_in_json_may_have_a_decimal_point():
    message = as_json(traces(group([span(status={"code": 2})]))).replace(b":2", b":2.0")
    assert message.count(b":2.0") == 2
    assert decode(message).failures.overall_count() == 1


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
                {"user.id": n, "ab": {"x": [1], "y": 0.5}, "k\n": b"\1", "arm": [["a", "b"]]},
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


@pytest.mark.parametrize("size", [ord("["), ord("{")])
def test_a_bare_batch_whose_size_looks_like_json(tmp_path, size):
    record = {"kind": SERVER, "trace_id": b"1", "start_time_unix_nano": 1, "end_time_unix_nano": 2}
    batches = (as_protobuf(traces(group([record | {"name": "x" * n}]))) for n in range(99))
    (path := tmp_path / "spans").write_bytes(next(one for one in batches if one[1] == size))
    assert streamq.analyze(path, format="otlp").accepted == 1


def test_json_may_follow_an_empty_line_and_a_title(tmp_path):
    (path := tmp_path / "spans").write_bytes(b"\nSpans\n" + FILES["json lines"]([RICH]))
    assert streamq.analyze(path, format="otlp").accepted == 2


def check(tmp_path, requests, *flags):
    (path := tmp_path / "spans").write_bytes(FILES["sized"](requests))
    with Streamq("check", path, *flags) as run:
        assert run.wait() == 0, run.stderr
        return run.stdout


def test_check_shows_the_defaults_and_writes_only_what_was_given(tmp_path):
    record = {"attributes": attributes({"user.id": 1, "bytes": 5})}
    requests, config = [RICH, traces(group([span(1, {})])), logs([record])], tmp_path / "toml"
    flags = "--format", "otlp", "--filter", "route!=/ping", "--write", config
    shown = check(tmp_path, requests, *flags)
    for expected in (
        "Counted: records with route!=/ping and otel.kind=server|consumer\n",
        "Failed: records with otel.status_code=error\n",
        "Feature flags, each an experiment: a, k\n",
        "name their value with --value",
        "intervals are too narrow",
        "3 events would be accepted",
    ):
        assert expected in shown
    assert tomllib.loads(config.read_text()) == {"format": "otlp", "filter": ["route!=/ping"]}
    assert "1 events would be" in check(tmp_path, requests, "--config", config, "--value", "bytes")


def test_json_without_the_format_says_what_it_is(tmp_path):
    (path := tmp_path / "spans.json").write_bytes(FILES["json lines"]([RICH]))
    with pytest.raises(streamq.ConfigError, match="--format otlp"):
        streamq.analyze(path)
