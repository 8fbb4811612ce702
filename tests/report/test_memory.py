"""What a monitor remembers from one report to the next: held decisions, their ids, and alerts."""

import json
from dataclasses import replace

import pytest

from streamq.config import Config
from streamq.report.model import Report
from streamq.report.reporter import Reporter
from streamq.state.snapshot import Snapshot
from tests.support.outcomes import STARTED, decision
from tests.support.snapshots import clustered, report, view

ARM = "shop", "canary"


@pytest.fixture
def told(monkeypatch):
    """Gives a reporter the report that a snapshot would have led to."""

    def tell(reporter, now, *decisions, base=None, **more):
        made = replace(base or Report(), now=STARTED + now, decisions=decisions, **more)
        monkeypatch.setattr("streamq.report.reporter.build_report", lambda *_: made)
        return reporter.report(Snapshot(made.now))

    return tell


@pytest.mark.parametrize(
    ("first", "later", "seconds", "expected"),
    [
        ("promote", decision("wait", missing="time"), 9000, "promote"),
        ("promote", decision("wait", missing="data"), 5, "wait"),
        ("promote", decision("roll_back"), 5, "roll_back"),
        ("promote", decision("wait", started=STARTED + 60), 5, "wait"),
        ("roll_back", decision("promote"), 299, "roll_back"),
        ("roll_back", decision("wait"), 300, "wait"),
        ("roll_back", decision("wait", active=False), 9000, "roll_back"),
        ("roll_back", decision("wait", started=STARTED + 60), 5, "wait"),
    ],
)
def test_which_decisions_are_held_also_across_a_restart(told, first, later, seconds, expected):
    reporter, restarted = Reporter(Config()), Reporter(Config())
    told(reporter, 0, decision(first))
    restarted.recall(json.loads(json.dumps(reporter.memory)))
    for one in reporter, restarted:
        assert told(one, seconds, later).decisions[0].decision == expected
    assert restarted.decision_ids == reporter.decision_ids


def test_an_incomplete_report_decides_nothing_and_forgets_nothing(told):
    reporter = Reporter(Config())
    told(reporter, 0, decision("promote"))
    waiting = decision("wait", missing="data")
    assert told(reporter, 5, waiting, incomplete="lag").decisions == (waiting,)
    assert told(reporter, 10, decision("wait")).decisions[0].decision == "promote"


def test_a_second_roll_back_has_its_own_id_and_its_own_alert(told):
    reporter, ids = Reporter(Config()), []
    for now, action in enumerate(["roll_back", "roll_back", "wait", "roll_back"]):
        last = told(reporter, 400 * now, decision(action))
        ids.append(reporter.decision_ids[ARM])
    assert [ids.index(one) for one in ids] == [0, 0, 2, 3]
    spans = [(one.alert, one.started - STARTED, one.ended) for one in last.alerts]
    assert spans == [("arm_regression", 0, STARTED + 800), ("arm_regression", 1200, None)]


def test_an_old_memory_does_not_raise_an_alert_again(told):
    reporter = Reporter(Config())
    told(reporter, 0, decision("roll_back"))
    old = reporter.memory
    told(reporter, 400, decision("wait"))
    reporter.recall(old)
    last = told(reporter, 405, decision("wait"))
    assert (last.decisions[0].decision, [one.ended for one in last.alerts]) == (
        "wait",
        [STARTED + 400],
    )


@pytest.mark.parametrize("seen_at", [0, 10])
def test_a_replica_takes_the_start_of_the_alert_that_it_recalls(told, seen_at):
    owner, replica = Reporter(Config()), Reporter(Config())
    told(replica, seen_at, decision("roll_back"))
    told(owner, 5, decision("roll_back"))
    replica.recall(owner.memory)
    assert [one.started for one in told(replica, 15, decision("roll_back")).alerts] == [STARTED + 5]


def test_a_breach_alerts_after_two_minutes_and_ends_five_after_it(told):
    arms = {"control": view(*clustered(0, 500))}
    breached, met = (report(arms, objectives=f"p50<{limit}") for limit in (50, 500))
    reporter = Reporter(Config())
    for now in range(0, 900, 30):
        last = told(reporter, now, base=breached if now == 0 or 60 <= now < 300 else met)
    assert [(one.alert, one.started, one.ended) for one in last.alerts] == [
        ("objective_breached", STARTED + 180, STARTED + 600)
    ]


@pytest.mark.parametrize("memory", [3, {"alerts": []}, {"decisions": [{"time": "soon"}]}])
def test_a_bad_memory_is_refused(memory):
    with pytest.raises(ValueError, match="memory"):
        Reporter(Config()).recall(memory)
