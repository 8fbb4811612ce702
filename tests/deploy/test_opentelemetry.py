"""From the real SDK, through the real Collector and Kafka, to streamq."""

import copy

import numpy as np
import pytest

import streamq
from tests.support.collector import collector, post, visit, web_app
from tests.support.deployment import load
from tests.support.monitors import Monitor
from tests.support.otlp import NOW_NS, as_protobuf, attributes, group, logs, span, traces
from tests.support.processes import Streamq

SHIPPED = load("otel-collector/config.yaml")


def to_kafka(kafka, topic, encoding="otlp_proto"):
    config = copy.deepcopy(SHIPPED)
    config["exporters"]["kafka"] |= {
        "brokers": [kafka.address],
        "traces": {"topic": topic, "encoding": encoding},
    }
    return config


def to_files(exporters, processors=None, signal="traces"):
    pipeline = {
        "receivers": ["otlp"],
        "processors": list(processors or ()),
        "exporters": list(exporters),
    }
    return {
        "exporters": exporters,
        "processors": processors or {},
        "service": {"pipelines": {signal: pipeline}},
    }


@pytest.mark.parametrize(("encoding", "cluster"), [("otlp_proto", False), ("otlp_json", True)])
def test_a_slow_version_of_a_web_app_is_rolled_back(kafka, encoding, cluster):
    topic = kafka.create_topic(partitions=2)
    with (
        collector(to_kafka(kafka, topic, encoding)) as otel,
        Monitor(kafka, topic, format="otlp", cluster=cluster) as monitor,
    ):
        with web_app(otel.url, "1.9", 0.001) as old, web_app(otel.url, "1.10", 0.05) as new:
            paths = [(n % 2, f"/{route}/u{n}") for n in range(300) for route in ("cart", "pay")]
            visit([f"{old}/pay/broken"])
            visit((old, new)[version] + path for version, path in paths)
        report = monitor.settled(601)
    assert report["events"] == {"accepted": 601, "rejected": {}, "notes": {"filtered": 601}}
    (decision,) = report["decisions"]
    assert (decision["arm"], decision["control"], decision["decision"]) == (
        "1.10",
        "1.9",
        "roll_back",
    )
    series = {(w["metric"], w["segment"].get("route")) for w in report["windows"]}
    assert series == {("shop", None), ("shop", "/cart/:user"), ("shop", "/pay/:user")}
    assert {r["arm"] for r in report["failure_rates"] if r["failures"]} == {"1.9"}
    medians = [r for r in report["results"] if (r["arm"], r["quantile"]) == ("1.10", 0.5)]
    assert all(one["estimate"] > 50 for one in medians)


def test_spans_with_stack_traces_do_not_overflow_a_kafka_message(kafka):
    """An incident makes spans large, and those are the ones that must not be lost."""
    rng, topic = np.random.default_rng(0), kafka.create_topic()
    spans = [
        span(status={"code": 2}, events=[{"exception.stacktrace": rng.bytes(2500).hex()}])
        for _ in range(600)
    ]
    with collector(to_kafka(kafka, topic)) as otel:
        assert post(f"{otel.url}/v1/traces", as_protobuf(traces(group(spans))))[0] == 200
        otel.stop()
    assert "600 events would be accepted" in check_topic(kafka, topic)


def check_topic(kafka, topic, *flags):
    source = "--brokers", kafka.address, "--topic", topic, "--format", "otlp"
    with Streamq("check", *source, *flags) as run:
        assert run.wait() == 0, run.stderr
        return run.stdout


@pytest.mark.parametrize("spans_in_a_batch", [1, 50])
def test_check_samples_spans_and_not_batches(kafka, spans_in_a_batch):
    batch = as_protobuf(traces(group([span()] * spans_in_a_batch)))
    kafka.produce(topic := kafka.create_topic(partitions=2), [batch] * 400)
    assert "a sample of 100 records" in check_topic(kafka, topic, "--sample", "100")


def test_every_kind_of_file_that_it_writes_gives_the_same_report(tmp_path):
    kinds = [(one, packing) for one in ("json", "proto") for packing in ("", "zstd")]
    exporters = {
        f"file/{n}": {"path": str(tmp_path / str(n)), "format": one, "compression": packing}
        for n, (one, packing) in enumerate(kinds)
    }
    with collector(to_files(exporters)) as otel:
        for first in (0, 50):
            spans = [span(n + 1, {"user.id": n}, trace=n + 1) for n in range(first, first + 50)]
            assert post(f"{otel.url}/v1/traces", as_protobuf(traces(group(spans))))[0] == 200
        otel.stop()
    reports = [streamq.analyze(tmp_path / str(n), format="otlp") for n in range(len(kinds))]
    assert (reports[0].accepted, reports[0].results[0].estimate) == (100, 50.5)
    assert reports[1:] == reports[:-1]
    for command, expected in [
        ("check", "100 events would be accepted"),
        ("replay", "100 events accepted"),
    ]:
        with Streamq(command, tmp_path / "2", "--format", "otlp") as run:
            assert (run.wait(), expected in run.stdout) == (0, True), run.stderr


@pytest.mark.parametrize("encoding", ["json", "proto"])
def test_its_log_records_are_read(tmp_path, encoding):
    exporters = {"file": {"path": str(tmp_path / "logs"), "format": encoding}}
    records = [
        {"time_unix_nano": NOW_NS, "attributes": attributes({"user.id": n, "ms": n})}
        for n in (1, 3)
    ]
    with collector(to_files(exporters, signal="logs")) as otel:
        assert post(f"{otel.url}/v1/logs", as_protobuf(logs(records)))[0] == 200
        otel.stop()
    assert streamq.analyze(tmp_path / "logs", format="otlp", value="ms").results[0].estimate == 2


def test_its_sampler_writes_the_weights_of_log_records(tmp_path):
    rng, path = np.random.default_rng(0), tmp_path / "logs"
    records = [
        {"trace_id": rng.bytes(16), "attributes": attributes({"ms": 5})} for _ in range(4000)
    ]
    sampler = {"probabilistic_sampler": {"sampling_percentage": 25}}
    with collector(to_files({"file": {"path": str(path)}}, sampler, "logs")) as otel:
        assert post(f"{otel.url}/v1/logs", as_protobuf(logs(records)))[0] == 200
        otel.stop()
    report = streamq.analyze(path, format="otlp", value="ms")
    assert 900 < report.accepted < 1100
    assert report.results[0].events == 4 * report.accepted


TAIL = {
    "decision_wait": "1s",
    "policies": [
        {"name": "slow", "type": "latency", "latency": {"threshold_ms": 500}},
        {"name": "rest", "type": "probabilistic", "probabilistic": {"sampling_percentage": 10}},
    ],
}
GATE = "--feature-gates=processor.tailsamplingprocessor.usetracestate"


@pytest.mark.parametrize(
    ("processors", "flags", "unbiased"),
    [
        ({"tail_sampling": TAIL}, [GATE], True),
        ({"tail_sampling": TAIL}, [], False),
        ({"probabilistic_sampler": {"sampling_percentage": 10, "mode": "proportional"}}, [], True),
    ],
)
def test_its_samplers_write_the_weights_that_undo_their_bias(tmp_path, processors, flags, unbiased):
    rng, path = np.random.default_rng(0), tmp_path / "spans"
    values = rng.lognormal(np.log(100), 0.8, 20_000)
    spans = [
        span(value, {"user.id": n // 3}, trace_id=rng.bytes(16), trace_state="ot=th:0", flags=3)
        for n, value in enumerate(values.tolist())
    ]
    with collector(to_files({"file": {"path": str(path)}}, processors), *flags) as otel:
        assert post(f"{otel.url}/v1/traces", as_protobuf(traces(group(spans))))[0] == 200
        otel.wait_for(lambda: path.exists() and path.stat().st_size, "the sampler's decisions")
        otel.stop()
    report = streamq.analyze(path, format="otlp")
    p95 = report.results[1]
    assert 1500 < report.accepted < 3000
    assert (p95.lower < np.quantile(values, 0.95) < p95.upper) == unbiased
    assert (p95.events == pytest.approx(len(values), rel=0.1)) == unbiased
