"""When an incident starts and ends, and what does not page."""

import json
from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from streamq.config import Config
from streamq.export.page.all_series import all_series
from streamq.report.reporter import Reporter
from tests.support.incidents import between, last_report, minutes, publications, slowed, traffic

DAY = 1440


def test_a_doubling_is_one_incident_with_a_start_an_end_and_a_size():
    frame = traffic(-70, 95)
    report = last_report(slowed(frame, between(0, 80), 2), unit="ms")
    (alert,), (incident,) = report.alerts, report.incidents
    assert (alert.alert, alert.arm) == ("baseline_regression", "all")
    assert (alert.started, alert.ended, alert.size) == (
        incident.started,
        incident.ended,
        incident.size,
    )
    onset, started, ended = minutes(incident.onset, incident.started, incident.ended)
    assert (onset, started) == (0, 3)
    assert 80 < ended <= 86, "it outlasts the hour's baseline"
    assert incident.size == pytest.approx(1, abs=0.1)
    assert incident.normal == pytest.approx(frame["value"].median(), rel=0.03)
    assert " ms (" in alert.summary
    assert alert.summary.endswith("It has recovered.")
    assert json.loads(json.dumps(report.to_dict(), allow_nan=False))["incidents"][0]["onset"]


@pytest.mark.parametrize(
    ("start", "seconds", "factor"), [(0.2, 20, 5), (0.8, 30, 10), (0.5, 60, 3)]
)
def test_a_blip_is_listed_and_pages_for_no_objective_either(start, seconds, factor):
    frame = slowed(traffic(-70, 12, 50), between(start, start + seconds / 60), factor)
    looks = publications(frame, step=30, objectives="p95<240")
    assert any(one.status == "breached" for look in looks for one in look.report.objectives)
    assert looks[-1].report.alerts == ()
    (blip,) = looks[-1].report.incidents
    assert (blip.kind, minutes(blip.onset)[0] in (0, 1)) == ("blip", True)


def test_blips_every_other_minute_are_a_regression():
    flapping = between(0, 30) & (pl.col("minute") % 2 < 1)
    assert len(last_report(slowed(traffic(-70, 30), flapping, 5)).alerts) == 1


@pytest.mark.parametrize(("objective", "factor"), [("p95<260", 1.6), ("p50>55", 0.8)])
def test_a_lasting_breach_pages(objective, factor):
    report = last_report(
        slowed(traffic(-20, 15), between(0, 99), factor), objectives=objective, baseline="off"
    )
    assert [(one.alert, one.ended) for one in report.alerts] == [("objective_breached", None)]


def test_the_alert_of_an_objective_has_the_unit():
    (alert,) = last_report(traffic(-5, 5), objectives="p50<20", unit="ms").alerts
    assert alert.summary == "P50 of value is not under 20 ms."


def test_a_breach_by_values_within_one_bin_of_the_threshold_pages():
    frame = traffic(-5, 12).with_columns(value=101 + pl.col("chance"))
    assert len(last_report(frame, objectives="p50<100.5").alerts) == 1
    assert last_report(slowed(frame, between(0, 0.5), 5), objectives="p95<103").alerts == ()


def test_a_slowdown_that_stays_becomes_the_new_normal_and_says_so():
    frame = slowed(slowed(traffic(-70, 60), between(0, 99), 2), between(50, 99), 2)
    first, second = last_report(frame, new_normal_after="20m").alerts
    assert minutes(first.started, first.ended, second.started) == (3, 23, 53)
    assert "after 20m this is the new normal" in first.summary
    assert second.size == pytest.approx(1, abs=0.1)


def test_an_incident_whose_events_stop_does_not_claim_a_recovery():
    frame = slowed(traffic(-70, 60), between(0, 99), 2).filter(~between(10, 59.9))
    (incident,) = last_report(frame).incidents
    assert (incident.end_reason, minutes(incident.ended)) == ("no_events", (26,))


def test_failures_are_an_incident_too():
    rate = pl.when(between(0, 10)).then(0.05).otherwise(0.001)
    frame = traffic(-70, 20, 50).with_columns(failed=(pl.col("chance") < rate).cast(int))
    (incident,) = last_report(frame, failure="failed=1").incidents
    assert (incident.quantile, incident.end_reason) == (None, "recovered")
    assert incident.size == pytest.approx(0.049, abs=0.01)
    assert minutes(incident.onset, incident.started) == (0, 3)


@pytest.mark.parametrize(("factor", "alerts"), [(0.5, 1), (2, 0)])
def test_where_higher_is_better_only_a_fall_pages(factor, alerts):
    report = last_report(slowed(traffic(-70, 6), between(0, 9), factor), higher_is_better="value")
    assert [round(one.size, 1) for one in report.alerts] == [-0.5] * alerts


def test_a_new_heavy_user_is_no_incident_but_the_only_users_slowing_is():
    bot = traffic(0, 15, 10, seed=1).with_columns(
        user_id=pl.lit(7, pl.Int64), value=pl.col("value") * 20
    )
    assert last_report(pl.concat([traffic(-70, 15), bot]).sort("ts")).alerts == ()
    probes = traffic(-70, 5).with_columns(user_id=pl.col("route").rank("dense"))
    assert len(last_report(slowed(probes, between(0, 9), 2)).alerts) == 1


def test_a_small_shift_across_a_tie_is_no_incident():
    share = pl.when(between(0, 99)).then(0.52).otherwise(0.48)
    frame = traffic(-70, 20, 100).with_columns(value=1.0 + (pl.col("chance") < share))
    report = last_report(frame)
    assert report.results[3].estimate == pytest.approx(2, rel=0.01), "the median has doubled"
    assert report.incidents == ()


def test_a_series_that_always_moves_needs_a_larger_change():
    frame = slowed(traffic(-70, 12, 50), between(0, 99), 1.6)
    factors = np.random.default_rng(0).lognormal(0, 0.3, 90)[
        (frame["minute"].to_numpy() + 70).astype(int)
    ]
    assert len(last_report(frame).alerts) == 1
    assert last_report(frame.with_columns(pl.col("value") * factors)).alerts == ()


def test_a_slow_decay_is_caught_against_earlier_days_and_a_daily_step_is_not():
    frame = traffic(-DAY, 680, 3)
    decayed = slowed(frame, between(0, DAY), 1.03 ** (pl.col("minute") / 60))
    (incident,) = last_report(decayed, step=900, watch_from=300).incidents
    assert (incident.reference, incident.ended) == ("daily", None)
    assert minutes(incident.onset)[0] < 300
    nightly = (pl.col("minute") % DAY).is_between(600, 800)
    assert last_report(slowed(frame, nightly, 2), step=300, watch_from=590).incidents == ()


def test_a_job_pages_twice_and_then_only_when_it_overruns():
    job = (pl.col("minute") > 0) & (pl.col("minute") % 60 < 5)
    report = last_report(slowed(traffic(-30, 215, 5), job | between(180, 999), 4))
    assert [one.kind for one in report.incidents] == [
        *["regression"] * 2,
        "recurring",
        "regression",
    ]
    first, second, overrun = minutes(*(one.started for one in report.alerts))
    assert (first, second) == (3, 63)
    assert 190 < overrun < 205


def test_an_incident_survives_a_restart_and_an_old_memory_does_not_reopen_it():
    looks = publications(slowed(traffic(-70, 25), between(0, 15), 2))
    reporter, old = Reporter(Config()), None
    for look in looks:
        memory = json.loads(json.dumps(reporter.memory))
        old = memory if minutes(look.time) == (8,) else old
        reporter = Reporter(Config())
        reporter.recall(memory)
        reporter.recall(old or {})
        report = reporter.report(look.snapshot)
    assert (report.incidents, report.alerts) == (
        looks[-1].report.incidents,
        looks[-1].report.alerts,
    )
    assert report.alerts[0].ended


@pytest.mark.parametrize(
    "change",
    [{"value": pl.lit(0.0)}, {"value": pl.lit(1e12) * pl.col("chance")}, {"failed": pl.lit(1)}],
)
@pytest.mark.parametrize("changed_first", [False, True])
def test_extreme_changes_give_finite_numbers(change, changed_first):
    plain = traffic(-20, 8, 5).with_columns(failed=pl.lit(0))
    changed = between(0, 99) != changed_first
    frame = pl.concat([plain.filter(~changed), plain.filter(changed).with_columns(**change)])
    for look in publications(frame, failure="failed=1", segments="route", host="pod"):
        assert json.dumps(look.report.to_dict(), allow_nan=False)


def test_a_partial_repair_is_no_recovery_but_a_full_one_is_in_a_young_series_too():
    frame = slowed(slowed(traffic(-12, 440, 3), between(0, 360), 4), between(0, 400), 2)
    (incident,) = last_report(frame, step=300).incidents
    assert (incident.end_reason, 400 < minutes(incident.ended)[0] <= 410) == ("recovered", True)


@pytest.mark.parametrize("rate", [0.05, 0.5])
def test_failures_that_outlast_a_slowdown_keep_the_incident_open(rate):
    failed = pl.col("chance") < pl.when(between(10, 99)).then(rate).otherwise(0.001)
    frame = slowed(traffic(-70, 35), between(0, 20), 2).with_columns(failed=failed.cast(int))
    (alert,) = last_report(frame, failure="failed=1").alerts
    assert (alert.ended, alert.summary.startswith("The failure rate")) == (None, True)


def test_a_slowdown_that_began_while_the_monitor_was_down_pages_at_once():
    frame = slowed(traffic(-70, 24), between(0, 99), 2)
    (incident,) = last_report(frame, watch_from=20).incidents
    assert minutes(incident.onset)[0] == 0


def test_events_that_always_come_late_still_page():
    reporter = Reporter(Config())
    for look in publications(slowed(traffic(-70, 8), between(0, 99), 3)):
        report = reporter.report(replace(look.snapshot, now=look.time + 1200))
    assert [one.ended for one in report.alerts] == [None]


def test_an_improvement_is_not_expected_again_the_next_day():
    frame = slowed(traffic(-DAY - 300, 120, 3), between(-2 * DAY, -DAY), 3)
    assert last_report(frame, step=300, watch_from=-30).incidents == ()
    (incident,) = last_report(
        slowed(frame, between(-60, 60), 2), step=300, watch_from=-65
    ).incidents
    assert incident.size == pytest.approx(1, abs=0.15)
    assert (incident.end_reason, 60 < minutes(incident.ended)[0] <= 70) == ("recovered", True)


def test_what_was_normal_is_from_before_the_onset():
    frame = traffic(-70, 10)
    (incident,) = last_report(slowed(frame, between(0, 99), 2), watch_from=10).incidents
    assert incident.normal == pytest.approx(frame["value"].median(), rel=0.02)


@pytest.mark.parametrize(("search", "checkout"), [((0, 60), (15, 25)), ((15, 60), (0, 25))])
def test_an_incident_does_not_silence_another_service(search, checkout):
    frames = [
        slowed(traffic(-30, 35, seed=seed), between(*slow), 2).with_columns(
            experiment=pl.lit(experiment), arm=pl.lit(arm)
        )
        for seed, (experiment, arm, slow) in enumerate(
            [("search", "control", search), ("checkout", "all", checkout)]
        )
    ]
    alerts = last_report(pl.concat(frames).sort("ts")).alerts
    assert [minutes(one.started, one.ended) for one in alerts if one.experiment == "search"] == [
        (search[0] + 3, None)
    ]


def test_a_slowdown_of_events_in_many_experiments_is_one_page():
    rare = pl.col("chance") < 0.03
    frame = slowed(traffic(-70, 32), between(0, 15) | (rare & between(15, 19)), 3)
    arm = pl.when(rare).then(pl.lit("rare")).otherwise(pl.lit("common"))
    frame = frame.with_columns(flags=pl.struct(search=arm))
    report = last_report(frame, arm="flags")
    ends = {one.arm: one.ended for one in report.incidents if one.kind == "regression"}
    assert ends["rare"] > ends["all"]
    assert [(one.experiment, one.arm) for one in report.alerts] == [("default", "all")]


def test_a_quantile_that_is_always_zero_is_normal_at_zero():
    last = publications(traffic(-70, 0, 2).with_columns(value=pl.lit(0.0)))[-1]
    assert {(one.normal, one.lower) for one in last.report.normal_ranges} == {(0, 0)}
    ((*_, change),) = all_series(last.report, last.snapshot, Config(), "5m")["rows"]
    assert change is None
