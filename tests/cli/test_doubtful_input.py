"""What the decoder finds out about an input reaches the report, the gate and a running monitor."""

import json
import time
from datetime import UTC, datetime, timedelta

import numpy as np
import polars as pl
import pytest
from click.testing import CliRunner
from hdrh.histogram import HdrHistogram
from prometheus_client import CollectorRegistry

import streamq
from streamq.cli.app import app
from tests.support.events import traffic


@pytest.mark.parametrize("flags", [["--objectives", "p95<9999"], ["--windows", "5m"]])
def test_a_gate_names_the_arm_field_that_was_not_read(tmp_path, flags):
    frame = pl.DataFrame(traffic(3000)).rename({"arm": "variant"})
    frame.with_columns(ts=1_790_000_000 + pl.int_range(pl.len())).write_csv(path := tmp_path / "e")
    arguments = ["analyze", str(path), *flags, "--fail-on", "regression,breached"]
    done = CliRunner().invoke(app, arguments)
    assert done.exit_code == 1
    assert "--arm variant" in str(done.exception)
    assert CliRunner().invoke(app, [*arguments, "--arm", "variant"]).exit_code == 0


def test_an_objective_inside_a_coarse_bucket_is_not_met():
    coarse = HdrHistogram(
        1_000_000, 10**10, 3
    )  # Its bucket from 1.05 to 1.57 million has them all.
    for value in np.random.default_rng(0).uniform(1.2e6, 1.55e6, 5000):
        coarse.record_value(int(value))
    data, objectives = {"value": [coarse.encode().decode()]}, ["p50<1.35", "p50<1.6"]
    report = streamq.analyze(data, no_user=True, scale=1e-6, objectives=objectives)
    assert (report.results[0].lower, report.results[0].upper) == pytest.approx((1.05, 1.57), 0.01)
    assert [objective.status for objective in report.objectives] == ["undecided", "met"]


def test_a_filter_on_a_field_that_no_record_has_is_in_the_warnings(tmp_path):
    records = [{"error_code": 429, "value": 0, "took": "2s"}, {"value": 8, "took": "90ms"}]
    (path := tmp_path / "e").write_text("\n".join(map(json.dumps, records)))
    report = streamq.analyze(path, no_user=True, filter=["error=", "took<0.1s"])
    assert report.accepted == 1
    assert '"error"' in report.warnings[0]


@pytest.mark.parametrize(("zone", "shifted"), [("UTC", True), ("-05:00", False)])
def test_local_times_get_a_warning_and_a_metric_until_their_zone_is_set(monkeypatch, zone, shifted):
    monitor, registry, start = streamq.Monitor(time_zone=zone), CollectorRegistry(), time.time()
    registry.register(monitor.collector())
    for second in range(30):
        monkeypatch.setattr(time, "time", lambda second=second: start + second)
        local = datetime.fromtimestamp(start + second, UTC) - timedelta(hours=5)
        monitor.add({"user_id": [second], "value": [5], "ts": [f"{local:%Y-%m-%d %H:%M:%S}"]})
    report = monitor.report()
    assert {w.window: w.events for w in report.windows}["5m"] == (0 if shifted else 30)
    assert any("time_zone" in warning for warning in report.warnings) == shifted
    noted = registry.get_sample_value("streamq_notes_total", {"note": "shifted_timestamp"})
    assert bool(noted) == shifted


def test_a_version_field_does_not_stop_a_gate_on_the_baseline(tmp_path):
    frame = pl.DataFrame(traffic(3000)).drop("arm").with_row_index("ts", 1_790_000_000)
    frame.with_columns(version=pl.format("v{}", pl.col("ts") % 2)).write_csv(path := tmp_path / "e")
    arguments = ["analyze", str(path), "--windows", "5m", "--fail-on", "regression"]
    assert CliRunner().invoke(app, arguments).exit_code == 0


def test_false_among_numbers_is_a_rejection_and_not_a_fast_request():
    monitor = streamq.Monitor(no_user=True, quantiles=[0.5], segments=["region"])
    values = {"ms": ["20", "false", "21", "22"], "kept": ["true", "false", "1", "True"]}
    for metric, texts in values.items():
        monitor.add({"metric": [metric] * 4, "value": texts, "region": ["eu"] * 4})
    monitor.add({"metric": ["ms"], "value": [False], "region": ["eu"]})
    report = monitor.report()
    assert (report.accepted, report.rejected) == (7, {"not_a_number": 2})
    assert {(r.metric, r.estimate) for r in report.results} == {("ms", 21), ("kept", 1)}
    assert {(loss.metric, loss.rejected) for loss in report.losses} == {("ms", 2)}


def test_rounded_values_get_a_warning_and_with_their_step_an_honest_interval():
    rng, canary = np.random.default_rng(0), np.arange(8000) % 2
    exact = rng.lognormal(np.log(np.where(canary, 2.3, 1.9)), 0.15)
    data = {"value": np.rint(exact), "arm": np.where(canary, "canary", "control")}

    def analyze(**settings):
        return streamq.analyze(data, no_user=True, quantiles=[0.5], **settings)

    assert "--resolution STEP" in analyze().warnings[0]
    rounded = analyze(resolution=1)
    assert rounded.comparisons[0].lift_lower < 2.3 / 1.9 - 1 < rounded.comparisons[0].lift_upper
    assert (rounded.comparisons[0].verdict, rounded.warnings) == ("undecided", ())
    counts = analyze(resolution=0)
    assert (counts.comparisons[0].verdict, counts.warnings) == ("safe", ())


def test_local_times_that_claim_to_be_utc_get_a_warning(monkeypatch):
    monitor, start = streamq.Monitor(), time.time()
    for second in range(30):
        monkeypatch.setattr(time, "time", lambda second=second: start + second)
        monitor.add({"user_id": [second], "value": [5], "ts": [start + second - 5 * 3600]})
    assert "5 hours before they arrive" in monitor.report().warnings[0]
