"""Which events form an arm, and which arm is the control."""

import numpy as np
import pytest

import streamq


def events(speeds, users=2000):
    """Every arm has the same values, times its speed, from users of its own."""
    values = np.random.default_rng(0).lognormal(5, 0.3, users)
    return {
        "user_id": np.arange(users * len(speeds)),
        "arm": [arm for arm in speeds for _ in range(users)],
        "value": np.concatenate([values * speed for speed in speeds.values()]),
    }


def compared(report):
    return {(change.arm, change.control) for change in report.comparisons}


@pytest.mark.parametrize("analyze", [streamq.analyze, streamq.ratio])
def test_events_with_no_arm_are_shown_and_not_compared(analyze):
    data = events({"control": 1, "test": 1, None: 2})
    report = analyze(data)
    assert {result.arm for result in report.results} == {"control", "test", "all"}
    assert compared(report) == {("test", "control")}
    assert compared(analyze(data, control="all")) == {("control", "all"), ("test", "all")}


def test_having_had_no_arm_is_no_crossover_and_needs_no_weight():
    data = events({"control": 1, "test": 1, None: 1})
    data["user_id"] %= 4000
    report = streamq.analyze(data, weights={"default": {"control": 1, "test": 1}})
    (health,) = report.experiments
    assert (health.crossover_share, health.sample_ratio, report.warnings) == (0, "ok", ())
    assert streamq.analyze(data, control="all").experiments[0].crossover_share == 0.5


@pytest.mark.parametrize("analyze", [streamq.analyze, streamq.ratio])
@pytest.mark.parametrize("spelling", ["Control", "CONTROL", "\uff43ontrol"])
def test_the_control_is_found_in_another_case_or_width(analyze, spelling):
    report = analyze(events({spelling: 1, "test": 1}))
    assert (compared(report), report.warnings) == ({("test", spelling)}, ())


def test_an_exact_match_wins_and_a_choice_of_spellings_is_not_guessed():
    report = streamq.analyze(events({"control": 1, "Control": 1}))
    assert compared(report) == {("Control", "control")}
    assert '"Control", "control" differ only in case or width' in report.warnings[0]
    assert streamq.analyze(events({"CONTROL": 1, "Control": 1})).experiments[0].control is None


@pytest.mark.parametrize("field", ["experiment", "metric", "region"])
def test_other_labels_that_differ_only_in_width_get_a_warning(field):
    data = {"user_id": [1, 2], "value": [1, 2], "region": ["x", "x"], field: ["eu1", "eu\uff11"]}
    (warning,) = streamq.analyze(data, segments=["region"]).warnings
    assert "differ only in case or width" in warning
