"""A gate passes only if it could have found what it was asked to look for."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from click.testing import CliRunner

import streamq
from streamq.cli.app import app
from streamq.cli.gate import enforce
from streamq.config import Config
from streamq.report.model import DECISIONS
from tests.support import snapshots
from tests.support.outcomes import decision, failure_rates
from tests.support.snapshots import clustered, view


def report(canary=1.0, **settings):
    (u, x), (v, y) = clustered(1, 1500), clustered(2, 1500, scale=canary)
    arms = ["control"] * len(u) + ["canary"] * len(v)
    data = {"user_id": np.r_[u, v + 1500], "value": np.r_[x, y], "arm": arms}
    return streamq.analyze(data, quantiles=[0.5], **settings)


def test_a_met_objective_does_not_hide_a_misspelt_control():
    outcomes = {"regression", "breached"}
    enforce(report(objectives=["p50<9999"]), outcomes, Config())
    with pytest.raises(streamq.StreamqError, match="Check --control"):
        enforce(report(2, objectives=["p50<9999"], control="typo"), outcomes, Config())


def test_withheld_verdicts_do_not_pass():
    with pytest.raises(streamq.StreamqError, match="no verdict to go by"):
        enforce(replace(report(), incomplete="The numbers are biased."), {"regression"}, Config())


def test_a_clipped_arm_passes_only_if_its_bound_settles_the_verdict():
    faster = report(0.25, bins="linear:200:50:250")
    assert (faster.comparisons[0].effect, faster.comparisons[0].verdict) == (None, "improvement")
    enforce(faster, {"regression"}, Config())
    with pytest.raises(streamq.StreamqError, match="bounds of --bins"):
        enforce(report(2, bins="linear:10:0:10"), {"regression"}, Config())


def table(**groups):
    """A group's name is ARM_METRIC, and its value is that of all its events."""
    rows = [
        {"user_id": f"{name}{user}", "arm": arm, "metric": metric, "value": value, "ts": 60 * user}
        for name, value in groups.items()
        for arm, metric in [name.split("_")]
        for user in range(1000, 1100)
    ]
    return pl.DataFrame(rows, schema_overrides={"value": pl.Float64})


BOTH = {"control_browse": 5, "canary_browse": 5}
OBJECTIVE = ["--objectives", "p50<99"]


@pytest.mark.parametrize(
    ("groups", "flags", "outcomes", "code", "message"),
    [
        (BOTH, OBJECTIVE, "regression,breached,insufficient_data", 0, ""),
        ({"control_browse": 5}, OBJECTIVE, "regression,insufficient_data", 1, "but the control"),
        ({"control_browse": 5}, ["--windows", "30m"], "regression", 1, "but the control"),
        ({"_browse": 5}, OBJECTIVE, "regression,breached", 1, "no arm was read"),
        ({"_browse": 5}, ["--windows", "30m"], "regression", 0, ""),
        ({"_browse": 5}, ["--windows", "30m", "--control", "a"], "regression", 1, "no arm was"),
        (BOTH | {"control_pay": 5}, [], "regression", 1, "canary has no events of pay"),
        (BOTH | {"control_pay": 5}, [], "regression,insufficient_data", 3, "canary has no"),
        (BOTH | {"control_pay": 5}, OBJECTIVE, "breached", 1, "default/pay/canary"),
        (BOTH | {"canary_pay": 5}, [], "regression", 1, "cannot judge pay"),
        (BOTH | {"other_browse": -1}, [], "regression", 1, "other, which loses more"),
        (BOTH, ["--objectives", "browse:p50<9,pay:p50<9"], "breached", 1, "objective for pay"),
        (BOTH, ["--objectives", "pay:p50<9"], "breached,insufficient_data", 3, "for pay"),
        ({"_browse": 5, "_pay": -1}, OBJECTIVE, "breached", 1, "default/pay/all"),
        (BOTH | {"control_pay": -1, "canary_pay": -1}, [], "regression", 1, "no events of pay"),
        (BOTH | {"other_browse": None}, OBJECTIVE, "breached", 1, "other, which loses more"),
        # Records of another kind, which never have a value, are not missing evidence.
        (BOTH | {"canary_click": None, "_browse": None}, OBJECTIVE, "regression,breached", 0, ""),
    ],
)
def test_a_gate_passes_only_on_evidence(tmp_path, caplog, groups, flags, outcomes, code, message):
    table(**groups).write_csv(path := tmp_path / "events.csv")
    arguments = [str(path), "--quantiles", "0.5", *flags, "--fail-on", outcomes]
    done = CliRunner().invoke(app, ["analyze", *arguments])
    assert done.exit_code == code
    assert message in caplog.text + str(done.exception)


def test_refused_series_do_not_pass():
    data = table(**BOTH, other_browse=500)
    with pytest.raises(streamq.StreamqError, match="max_series"):
        enforce(streamq.analyze(data, max_series=2), {"regression"}, Config())


def test_rows_that_belong_to_no_known_arm_do_not_pass(tmp_path):
    (path := tmp_path / "e").write_text(table(**BOTH).write_csv() + "u,canary,browse,3,000,9\n" * 9)
    with pytest.raises(streamq.StreamqError, match="wrong columns"):
        enforce(streamq.analyze(path), {"regression"}, Config())


def exit_code(report, outcomes, **settings):
    """The code, or the message of the error that gives the code 1."""
    try:
        enforce(report, set(outcomes.split(",")), Config(**settings))
    except SystemExit as stopped:
        return stopped.code
    except streamq.StreamqError as error:
        return str(error)
    return 0


def decided(actions, groups=BOTH, **fields):
    """A real report, with a decision for each arm in `actions` and for no other."""
    decisions = (decision(a, arm, experiment="default", **fields) for arm, a in actions.items())
    return replace(streamq.analyze(table(**groups), quantiles=[0.5]), decisions=tuple(decisions))


@pytest.mark.parametrize("action", DECISIONS)
def test_a_decision_fails_only_the_gates_that_list_it(action):
    one = decided({"canary": action})
    assert {a: exit_code(one, a) for a in DECISIONS} == {a: 3 * (a == action) for a in DECISIONS}
    assert exit_code(one, "regression") == 0


@pytest.mark.parametrize("outcomes", [*DECISIONS, "roll_back,insufficient_data"])
def test_no_decision_does_not_pass(outcomes):
    assert "no decision to go by" in exit_code(decided({}), outcomes)


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ({"other_browse": 5}, "no decision for other"),
        ({"control_pay": 5}, "canary has no events of pay"),
        ({"canary_pay": 5}, "cannot judge pay"),
        ({"other_browse": -1}, "other, which loses more"),
    ],
)
def test_one_promotion_does_not_pass_what_is_missing(more, message):
    assert message in exit_code(decided({"canary": "promote"}, BOTH | more), "roll_back,wait")


def test_a_wait_for_lost_events_could_hide_a_roll_back():
    assert exit_code(decided({"canary": "wait"}, missing="users"), "roll_back") == 0
    lossy = decided({"canary": "wait"}, missing="data", reason="30% are lost.")
    assert "30% are lost." in exit_code(lossy, "roll_back")


def test_a_failure_rate_has_a_verdict_too():
    fast = decided({})
    for verdict, code in [("regression", 3), ("safe", 0)]:
        failing = replace(fast, failure_rates=failure_rates(fast, verdict))
        assert exit_code(failing, "regression", failure="status>=500") == code
    unmeasured = replace(fast, failure_rates=())
    assert "no failure rates" in exit_code(unmeasured, "regression", failure="status>=500")


@pytest.mark.parametrize("outcomes", ["regression", "roll_back", "breached"])
def test_an_arm_whose_few_events_all_failed_does_not_pass(outcomes):
    settings = {"quantiles": [0.5], "objectives": "p50<9999"}
    arms = {"control": view(*clustered(1, 300)), "canary": view(*clustered(2, 300))}
    made = snapshots.report(arms | {"broken": view([], [])}, **settings)
    decisions = tuple(decision("wait", arm, missing="users") for arm in ("canary", "broken"))
    made = replace(made, decisions=decisions, failure_rates=failure_rates(made, "undecided"))
    assert "broken', which has no successful events" in exit_code(made, outcomes, **settings)
