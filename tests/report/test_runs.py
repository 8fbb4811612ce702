"""Which events make up an arm's run, and which build it is compared with."""

import numpy as np
import polars as pl
import pytest

import streamq

BEGAN = 1_700_000_040


def traffic(arm, start, stop, per_minute=1000, slowdown=1, **fields):
    """Independent events, between two times in minutes."""
    count = round((stop - start) * per_minute)
    rng = np.random.default_rng([*arm.encode(), round(start * 10), count])
    times = BEGAN + 60 * rng.uniform(start, stop, count)
    values = slowdown * rng.lognormal(5, 0.2, count)
    return pl.DataFrame({"ts": times, "arm": arm, "value": values, **fields})


def decisions(*parts, **settings):
    return streamq.analyze(pl.concat(parts), no_user=True, **settings).decisions


def of_builds(*parts, **settings):
    parts = [part.rename({"arm": "version"}) for part in parts]
    return {one.arm: one for one in decisions(*parts, build="version", **settings)}


@pytest.mark.parametrize(("late", "expected"), [(6, "roll_back"), (300, "wait")])
def test_a_few_late_events_are_no_new_run(late, expected):
    slow = traffic("canary", 0, 20, slowdown=1.5)
    (found,) = decisions(traffic("control", 0, 41), slow, traffic("canary", 40, 41, late))
    assert (found.decision, found.active) == (expected, expected == "wait")


def test_late_events_of_the_old_build_do_not_make_it_the_new_one():
    found = of_builds(traffic("a", 0, 20), traffic("b", 15, 50), traffic("a", 45, 46, 2))
    assert [(one.arm, one.decision) for one in found.values()] == [("b", "promote")]


def test_a_sparse_arm_stays_active_between_its_events():
    canary = traffic("canary", 0, 594, 0.3, slowdown=2)
    (found,) = decisions(traffic("control", 0, 600, 50), canary)
    assert (found.decision, found.active) == ("roll_back", True)


@pytest.mark.parametrize(("control_too", "started"), [(False, 30), (True, 0)])
def test_a_new_build_starts_a_run_unless_the_control_gets_it_too(control_too, started):
    (found,) = decisions(
        traffic("control", 0, 30, version="a"),
        traffic("control", 30, 40, version="b" if control_too else "a"),
        traffic("control", 32, 33, 1, version="b"),
        traffic("canary", 0, 30, version="a"),
        traffic("canary", 30, 40, version="b"),
        build="version",
    )
    assert found.started == BEGAN + 60 * started


@pytest.mark.parametrize(("slowdown", "expected"), [(1.5, "roll_back"), (1, "promote")])
def test_a_fix_is_held_to_the_last_good_build(slowdown, expected):
    found = of_builds(
        traffic("a", 0, 30),
        traffic("b", 30, 45, slowdown=1.5),
        traffic("c", 45, 60, slowdown=1.5),
        traffic("d", 60, 90, slowdown=slowdown),
    )
    assert {one.control for one in found.values()} == {"a"}
    assert found["d"].decision == expected


def test_a_worse_build_that_served_for_days_is_the_control():
    slow = traffic("b", 30, 3000, 20, 1.5), traffic("c", 2990, 3100, 200, 1.5)
    found = of_builds(traffic("a", 0, 40), *slow)
    assert (found["b"].decision, found["c"].control) == ("roll_back", "b")


def test_builds_of_unknown_order_get_no_decision_until_the_control_is_named():
    parts = traffic("9f3a", 0, 10), traffic("1c2d", 0, 10, 2000, 1.5)
    (guessed,) = of_builds(*parts).values()
    assert (guessed.decision, guessed.missing) == ("wait", "data")
    assert "--control" in guessed.reason
    assert of_builds(*parts, control="9f3a")["1c2d"].decision == "roll_back"


def test_the_reason_says_that_the_control_has_stopped():
    (found,) = decisions(traffic("control", 0, 20), traffic("canary", 0, 40))
    assert "since control stopped, at 2023-11-14 22:34 UTC, are not judged" in found.reason


@pytest.mark.parametrize(
    ("resolution", "expected", "words"),
    [(None, "wait", "Pass --resolution"), (1, "wait", "too coarse"), (0, "promote", "at most")],
)
def test_rounded_values_are_not_promoted_unless_they_are_exact(resolution, expected, words):
    parts = (traffic(arm, 0, 10, slowdown=0.02) for arm in ("control", "canary"))
    rounded = [part.with_columns(pl.col("value").round()) for part in parts]
    (found,) = decisions(*rounded, resolution=resolution)
    assert (found.decision, words in found.reason) == (expected, True), found.reason


@pytest.mark.parametrize("bins", ["linear:100:0:2000", "log-linear:4"])
def test_wide_bins_hold_a_promotion_back_and_are_not_taken_for_rounding(bins):
    events = pl.concat(traffic(arm, 0, 10) for arm in ("control", "canary"))
    report = streamq.analyze(events, no_user=True, bins=bins)
    (found,) = report.decisions
    assert (found.decision, "bins are too coarse" in found.reason) == ("wait", True), found.reason
    assert report.warnings == ()
