import json
from dataclasses import replace

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from streamq.config import Config
from streamq.export.prometheus.exposition import Family, numbers, write
from streamq.export.prometheus.metrics import Metrics
from streamq.ingest.decoder import Decoder, Messages
from streamq.report.build import build_report
from streamq.report.model import VERDICTS
from streamq.report.publication import MonitorHealth, Publication
from streamq.state.shard import Shard
from tests.support.events import traffic
from tests.support.outcomes import STARTED, alert, decision, failure_rates
from tests.support.prometheus import promtool

NOW = 1_800_000_000


def publish(events, later=0, edit=lambda report: report, **settings):
    config = Config(**settings)
    shard = Shard(config, np.random.default_rng(0))
    messages = Messages([json.dumps(event).encode() for event in events])
    shard.add(Decoder(config).decode_messages(messages, NOW * 1000).events, NOW)
    snapshot = shard.snapshot(NOW + later)
    report = edit(build_report(snapshot, config))
    text = Metrics().render(Publication(report, snapshot, MonitorHealth(0), NOW, 0)).decode()
    return report, text


def samples(text, name, **labels):
    return [
        sample
        for family in text_string_to_metric_families(text)
        for sample in family.samples
        if sample.name == name and labels.items() <= sample.labels.items()
    ]


def test_the_exact_text_of_a_small_series():
    _, text = publish(
        [{"user_id": user, "value": 8} for user in range(3)], quantiles=0.999, windows=()
    )
    labels = 'experiment="default",metric="value",arm="all",window="all"'
    assert (
        "# HELP streamq_quantile The estimated quantile.\n"
        "# TYPE streamq_quantile gauge\n"
        f'streamq_quantile{{{labels},percentile="99.9"}} 8.0\n'
    ) in text
    assert f"\nstreamq_window_users{{{labels}}} 3\n" in text
    assert "# TYPE streamq_events_total counter\nstreamq_events_total 3\n" in text


def test_every_number_is_the_reports():
    report, text = publish(traffic(9000, users=3000), objectives="p95<900,p95<900")
    promtool("check", "metrics", stdin=text)
    at = {"arm": "canary", "window": "all", "percentile": "95"}
    (result,), (change,), (objective, *_) = (
        [r for r in records if (r.arm, r.window, r.quantile) == ("canary", "all", 0.95)]
        for records in (report.results, report.comparisons, report.objectives)
    )
    expected = {"quantile": result.estimate, "reservoir_quantile": result.reservoir_estimate}
    expected |= {f"quantile_{field}": getattr(result, field) for field in ("se", "lower", "upper")}
    expected |= {
        name: getattr(change, name)
        for kind in ("effect", "lift")
        for name in (kind, f"{kind}_se", f"{kind}_lower", f"{kind}_upper")
    }
    expected["lift_sequential_lower"] = change.sequential_lower
    expected["lift_sequential_upper"] = change.sequential_upper
    expected["objective_share_over"] = objective.share_over
    for name, value in expected.items():
        assert [sample.value for sample in samples(text, f"streamq_{name}", **at)] == [value], name
    verdicts = {s.labels["verdict"]: s.value for s in samples(text, "streamq_verdict", **at)}
    assert verdicts == {verdict: verdict == change.verdict for verdict in VERDICTS}


@pytest.mark.parametrize(
    "values",
    [
        [0.1 + 0.2, -1 / 3, 5e-324, 1e-7, 1e15, 1e16, 1.7e308, None],
        [None, 3, 0.5],
        [np.int64(3), np.float64(0.5)],
        [2**53, 0, None],
        [None, True, False],
        [None],
    ],
)
def test_a_number_is_read_back_exactly(values):
    text = b"".join(write([Family("x", "Any.", numbers(values))])).decode()
    assert [sample.value for sample in samples(text, "x")] == [v for v in values if v is not None]


def test_an_empty_window_has_zero_counts_a_verdict_and_no_quantile():
    _, text = publish(traffic(100), later=600)
    at = {"window": "5m", "arm": "canary"}
    assert [sample.value for sample in samples(text, "streamq_window_events", **at)] == [0]
    assert not samples(text, "streamq_quantile", **at)
    assert len(samples(text, "streamq_quantile", window="1h")) == 6
    assert [
        s.value for s in samples(text, "streamq_verdict", verdict="insufficient_data", **at)
    ] == [1] * 3


@pytest.mark.parametrize(
    ("field", "label"),
    [
        ("region", "region"),
        ("geo.région", "geo_r_gion"),
        ("job", "segment_job"),
        ("5xx", "segment_5xx"),
    ],
)
def test_a_segments_field_becomes_a_valid_label(field, label):
    _, text = publish([{"user_id": 1, "value": 1, field: "eu"}], segments=field)
    promtool("check", "metrics", stdin=text)
    overall, segment = samples(text, "streamq_window_events", window="all")
    assert segment.labels == overall.labels | {label: "eu", "segment": f"{field}=eu"}


def test_no_label_breaks_a_scrape_or_repeats_a_sample():
    labels = [
        'say "hi"',
        "back\\slash\\",
        "two\nlines",
        "\udca0",
        "\udca1",
        "\x1b[31m",
        "",
        " ",
        "}{=,",
    ]
    events = [
        {"user_id": 1, "value": 1, "arm": text, "region": other}
        for text in labels
        for other in labels
    ]
    report, text = publish(events, segments="region", windows=())
    promtool("check", "metrics", stdin=text)
    found = samples(text, "streamq_window_events")
    assert {sample.labels["arm"] for sample in found} == {window.arm for window in report.windows}
    as_stored = {frozenset(pair for pair in sample.labels.items() if pair[1]) for sample in found}
    assert len(as_stored) == len(found) == len(report.windows)


def test_a_share_of_nothing_has_no_standard_error():
    _, text = publish(traffic(100), objectives="p50<1e9", windows=())
    assert [sample.value for sample in samples(text, "streamq_objective_share_over")] == [0, 0]
    assert not samples(text, "streamq_objective_share_over_se")


def lines(text, prefix):
    return sorted(line for line in text.splitlines() if line.startswith(prefix))


def test_the_exact_text_of_decisions_and_alerts():
    decisions = (decision("roll_back", 'v"2', active=False),)
    alerts = (
        alert(ended=STARTED + 60),
        alert(started=STARTED + 120),
        alert(started=STARTED + 180),
        alert("objective_breached", ended=STARTED + 60),
        alert("sample_ratio_mismatch", arm=None),
    )
    _, text = publish(traffic(9), edit=lambda r: replace(r, decisions=decisions, alerts=alerts))
    promtool("check", "metrics", stdin=text)
    arm = r'experiment="shop",arm="v\"2",control="control"'
    assert lines(text, "streamq_decision") == [
        f"streamq_decision_active{{{arm}}} 0",
        f"streamq_decision_started_timestamp_seconds{{{arm}}} 1765999200.0",
        f'streamq_decision{{{arm},decision="promote"}} 0',
        f'streamq_decision{{{arm},decision="roll_back"}} 1',
        f'streamq_decision{{{arm},decision="wait"}} 0',
    ]
    assert lines(text, "streamq_alert") == [
        'streamq_alert{alert="arm_regression",experiment="shop",metric="ms",arm="canary"} 1',
        'streamq_alert{alert="sample_ratio_mismatch",experiment="shop",metric="ms"} 1',
    ]


def test_every_arm_has_a_failure_rate_and_only_the_others_an_effect():
    _, text = publish(
        traffic(9), edit=lambda r: replace(r, failure_rates=failure_rates(r)), windows=()
    )
    promtool("check", "metrics", stdin=text)
    expected = {
        "window_failures": {"control": 10, "canary": 40},
        "failure_rate": {"control": 0.01, "canary": 0.04},
        "failure_rate_se": {"control": 0.003, "canary": 0.006},
        "failure_rate_lower": {"control": 0.005, "canary": 0.029},
        "failure_rate_upper": {"control": 0.018, "canary": 0.054},
        "failure_effect": {"canary": 0.03},
        "failure_effect_lower": {"canary": 0.017},
        "failure_effect_upper": {"canary": 0.044},
        "failure_effect_sequential_lower": {"canary": 0.008},
        "failure_effect_sequential_upper": {"canary": 0.052},
    }
    for name, values in expected.items():
        assert {s.labels["arm"]: s.value for s in samples(text, f"streamq_{name}")} == values
    verdicts = samples(text, "streamq_failure_verdict")
    assert {(s.labels["arm"], s.labels["verdict"]): s.value for s in verdicts} == {
        ("canary", verdict): verdict == "regression" for verdict in VERDICTS
    }
