from dataclasses import replace

import numpy as np
import pytest

from streamq.config import Config
from streamq.events import SeriesKey
from streamq.report.build import build_report
from streamq.state.snapshot import Overlap
from tests.support.snapshots import report, snapshot, view

EVEN = {"shop": {"control": 1, "b": 1}}


def users(count):
    return view(None, np.linspace(1, 2, count))


@pytest.mark.parametrize(
    ("control", "b", "weights", "status"),
    [
        (5050, 4950, EVEN, "ok"),
        (5400, 4600, EVEN, "mismatch"),
        (9500, 500, {"shop": {"control": 95, "b": 5}}, "ok"),
        (5400, 4600, {}, "unchecked"),
    ],
)
def test_the_sample_ratio_check(control, b, weights, status):
    checked = report({"control": users(control), "b": users(b)}, weights=weights)
    (health,) = checked.experiments
    assert (health.sample_ratio, health.users) == (status, {"control": control, "b": b})
    assert {c.verdict == "invalid" for c in checked.comparisons} == {status == "mismatch"}
    assert len(checked.warnings) == (status == "mismatch")


def test_a_mismatch_invalidates_its_whole_experiment_and_no_other():
    arms = {"control": users(1000), "b": users(500)}
    for experiment in ("shop", "search"):
        arms |= {SeriesKey(experiment, "bytes", arm): users(500) for arm in ("control", "b")}
    invalid = {c.verdict == "invalid": c.experiment for c in report(arms, weights=EVEN).comparisons}
    assert invalid == {True: "shop", False: "search"}


def test_a_lopsided_segment_is_no_mismatch():
    arms = {"control": users(1000), "b": users(1000)}
    arms[SeriesKey("shop", "ms", "b", (("page", "/new"),))] = users(900)
    assert [health.sample_ratio for health in report(arms, weights=EVEN).experiments] == ["ok"]


def test_an_arm_that_never_reports_is_a_mismatch():
    assert report({"control": users(500)}, weights=EVEN).experiments[0].sample_ratio == "mismatch"


def test_folding_stops_the_check_and_estimates_the_heaviest_user():
    folded = replace(users(1024), estimated_users=90_000)
    checked = report({"control": users(1024), "b": folded}, weights=EVEN)
    assert checked.experiments[0].sample_ratio == "unchecked"
    assert [(w.users, w.folded, w.heaviest_share) for w in checked.windows] == [
        (90_000, True, pytest.approx(1 / 90_000)),
        (1024, False, 1 / 1024),
    ]


def test_the_share_of_users_in_more_than_one_arm():
    arms = {"control": users(100), "b": users(110)}
    for overlap, share in ((Overlap(200, 10), 0.05), (Overlap(0, 0), None), (None, None)):
        checked = build_report(snapshot(arms, overlaps={("shop", "ms"): overlap}), Config())
        assert checked.experiments[0].crossover_share == share


def test_without_a_control_there_is_a_warning_and_no_guess():
    checked = report({"a": users(100), "b\x1b[2J\udca0": users(100)})
    (warning,) = checked.warnings
    assert 'control arm "control" has no events; found: "a", "b\\u001b[2J\\udca0"' in warning
    assert checked.experiments[0].control is None
    assert len(checked.comparisons) == 6
    assert {(c.lift, c.verdict) for c in checked.comparisons} == {(None, "insufficient_data")}


def test_traffic_without_arms_is_no_experiment():
    checked = report({"all": users(100)})
    assert checked.comparisons == checked.experiments == checked.warnings == ()


@pytest.mark.parametrize(
    ("settings", "text"),
    [
        ({"higher_is_better": "fps"}, 'higher_is_better names the metric "fps"'),
        ({"objectives": "latency:p95<300"}, 'objectives names the metric "latency"'),
        ({"weights": {"shpo": EVEN["shop"]}}, 'weights names the experiment "shpo"'),
        ({"controls": {"shpo": "b"}}, 'has no events; found: "shop"'),
        ({"weights": EVEN}, 'leaves out "c"'),
    ],
)
def test_a_setting_that_matches_nothing_is_pointed_out(settings, text):
    (warning,) = report(dict.fromkeys(("control", "b", "c"), users(100)), **settings).warnings
    assert text in warning
