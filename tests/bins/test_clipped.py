"""A quantile outside the bounds of the bins is flagged, and gets no false number or verdict."""

import json
import re

import numpy as np
import pytest

import streamq
from streamq.analysis.bootstrap import bootstrap
from streamq.analysis.privacy.parameters import PrivacyParameters
from streamq.analysis.privacy.release import release_events
from streamq.config import Config
from streamq.export.hlog import LogInterval, write_hlog
from streamq.export.prometheus.metrics import Metrics
from streamq.export.terminal.report_tables import report_tables
from streamq.export.terminal.tables import show
from streamq.report.publication import MonitorHealth, Publication
from streamq.sketch.user_histograms import summarize
from streamq.state.snapshot import Snapshot
from tests.support.noise import seeded_noise, two_arms
from tests.support.snapshots import clustered

pytestmark = pytest.mark.filterwarnings("error")
with_and_without_raw_values = pytest.mark.parametrize("reservoir_size", [2000, 0])


def columns(control=1.0, canary=1.0, users=1500):
    (u, x), (v, y) = clustered(1, users, scale=control), clustered(2, users, scale=canary)
    arms = ["control"] * len(u) + ["canary"] * len(v)
    return {"user_id": np.r_[u, v + users], "value": np.r_[x, y], "arm": arms}


def analyze(data, quantile, bins="linear:200:50:250", **settings):
    report = streamq.analyze(data, bins=bins, quantiles=[quantile], **settings)
    json.dumps(report.to_dict(), allow_nan=False)
    return report


@with_and_without_raw_values
@pytest.mark.parametrize("quantile", [0.02, 0.99])
def test_a_clipped_quantile_has_a_true_bound_and_no_estimate(quantile, reservoir_size):
    data = columns()
    report = analyze(data, quantile, reservoir_size=reservoir_size)
    result = report.results[1]
    assert (result.clipped, result.status) == (True, "insufficient_data")
    assert result.estimate is result.se is result.events_needed is None
    truth = np.quantile(data["value"][np.array(data["arm"]) == "control"], quantile)
    assert result.lower <= truth <= (result.upper or np.inf)
    assert result.lower == 250 or result.upper == 50
    assert "the bins clip P" in report.warnings[0]


@with_and_without_raw_values
@pytest.mark.parametrize("scales", [(1, 3), (3, 1), (1, 1)])
@pytest.mark.parametrize("quantile", [0.001, 0.99])
def test_two_clipped_arms_get_no_verdict(quantile, scales, reservoir_size):
    report = analyze(columns(*scales), quantile, "linear:50:100:250", reservoir_size=reservoir_size)
    (change,) = report.comparisons
    assert change.verdict == "insufficient_data"
    assert change.effect is change.lift is change.lift_se is None


@with_and_without_raw_values
@pytest.mark.parametrize(
    ("scales", "verdict"),
    [((1, 4), "regression"), ((4, 1), "improvement"), ((1, 0.25), "improvement")],
)
def test_an_arm_that_runs_off_the_scale_is_still_judged(scales, verdict, reservoir_size):
    (change,) = analyze(columns(*scales), 0.5, reservoir_size=reservoir_size).comparisons
    assert (change.verdict, change.lift) == (verdict, None)
    assert change.p_value < 0.001
    lower = -1 if change.lift_lower is None else change.lift_lower
    assert lower <= scales[1] / scales[0] - 1 <= (change.lift_upper or np.inf)


def test_min_effect_still_applies_to_a_clipped_arm():
    (change,) = analyze(columns(1, 2.7), 0.5, min_effect=2, reservoir_size=0).comparisons
    assert change.verdict == "insufficient_data"


@with_and_without_raw_values
def test_objectives_use_the_bound_alone(reservoir_size):
    goals = ["p99<200", "p99<250", "p99<300"]
    report = analyze(columns(), 0.5, objectives=goals, reservoir_size=reservoir_size)
    under_200, at_bound, inside = report.objectives[:3]
    assert under_200.status == "breached"
    assert at_bound.share_over == pytest.approx(0.054, abs=0.01)
    assert inside.status == "insufficient_data"
    assert inside.share_over is inside.share_over_se is inside.estimate is None


def test_a_reservoir_that_holds_every_event_still_gives_the_estimate():
    data = columns(users=100)
    result = analyze(data, 0.99).results[0]
    assert result.clipped
    assert result.estimate == streamq.analyze(data, quantiles=[0.99]).results[0].estimate
    assert result.se is None


def test_quantiles_inside_the_bounds_and_default_bins_are_not_flagged():
    for report in analyze(columns(), 0.5), analyze(columns(), 0.99, "default"):
        assert [(r.clipped, r.status) for r in report.results] == [(False, "ok")] * 2
        assert not report.warnings


def test_the_flag_reaches_the_table_and_the_metrics(capsys):
    report = analyze(columns(), 0.99)
    show(report_tables(report, Config()))
    assert capsys.readouterr().out.count("clipped") == 2
    text = Metrics().render(Publication(report, Snapshot(0.0), MonitorHealth(0), 0.0, 0.0)).decode()
    assert re.findall(r"streamq_quantile_clipped\{.*\} (.*)", text) == ["1", "1"]
    assert re.findall(r"streamq_quantile_lower\{.*\} (.*)", text) == ["250.0", "250.0"]
    assert "streamq_quantile{" not in text


def test_the_bootstrap_gives_no_error_for_a_clipped_quantile():
    checks = bootstrap(columns(), bins="linear:20:50:250", quantiles=[0.02, 0.99], resamples=100)
    assert {check.bootstrap_se for check in checks} == {None}


def test_coarse_bins_are_not_written_as_an_hdr_histogram():
    summary = summarize(np.zeros(1, np.uint64), np.ones(1), Config(bins="log-linear:4").layout)
    with pytest.raises(streamq.StreamqError, match="--bins default"):
        write_hlog([LogInterval(summary, 0, 1)])


def test_a_private_release_flags_it_too():
    rng = np.random.default_rng(0)
    config = Config(bins="log-linear:16:10:200", quantiles=[0.5, 0.95])
    report = release_events(
        [two_arms(rng, 10_000)], config, PrivacyParameters(1), seeded_noise(rng), rng
    )
    assert [result.clipped for result in report.results] == [False, True] * 2
    assert "the bins clip P95" in report.warnings[0]
    change = report.comparisons[1]
    assert (change.effect, change.p_value, change.verdict) == (None, None, "insufficient_data")
