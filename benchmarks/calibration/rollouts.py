"""Decisions on rollouts as they really come, through `replay`, which looks every 30 seconds."""

import math
import multiprocessing
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from benchmarks.calibration import tables
from benchmarks.calibration.rollout_traffic import ON_HOSTS, Rollout
from benchmarks.calibration.traffic import generator


@dataclass
class Outcome:
    """What one rollout came to. Times are minutes since the canary began."""

    first: dict[str, float] = field(default_factory=dict)
    """When each decision was first made, each verdict first given, and `page` first raised."""
    paged_until: float = 0.0
    reason: str = ""

    def within(self, minutes, *outcomes):
        return any(self.first.get(one, math.inf) <= minutes for one in outcomes)

    def ever(self, *outcomes):
        return any(one in self.first for one in outcomes)


def play(rollout, rng, *, until=()):
    """`until` has the outcomes at which to stop."""
    outcome = Outcome()
    for minute, report in rollout.reports(rng):
        seen = {one.decision for one in report.decisions if one.active}
        if seen or not report.decisions:  # The verdicts on an arm that has stopped are history.
            seen |= {one.verdict for one in report.comparisons}
            seen |= {"regression" for one in report.failure_rates if one.verdict == "regression"}
        if any(alert.ended is None for alert in report.alerts):
            seen, outcome.paged_until = seen | {"page"}, minute
        outcome.first = dict.fromkeys(seen, minute) | outcome.first
        outcome.reason = report.decisions[-1].reason if report.decisions else ""
        if seen.intersection(until):
            break
    return outcome


class Goal(NamedTuple):
    """What is counted, and the least or the greatest share of runs that may have it."""

    name: str
    met: Callable[[Outcome], bool]
    least: float = 0.0
    most: float = 1.0
    timed: str | None = None
    """The outcome whose median time is shown."""
    until: tuple[str, ...] = ()
    """The outcomes that settle it."""


def _reached(outcome, minutes):
    name = {"promote": "promoted", "roll_back": "rolled back"}[outcome]
    return Goal(
        f"{name} within {minutes} min",
        lambda o: o.within(minutes, outcome),
        0.9,
        1,
        outcome,
        (outcome,),
    )


def _ramp(minutes):
    return np.select(
        [minutes < 0, minutes < 30, minutes < 60, minutes < 90], [0, 0.01, 0.05, 0.25], 0.5
    )


def _rolling(minutes):
    """Ten pods, of which one is replaced each minute."""
    return np.clip(np.floor(minutes + 1) / 10, 0, 1)


def _second(slowdown, first_slowdown, minutes, **more):
    """The first build ran for 25 minutes, and ended ten minutes before unless `builds` is set."""
    gap = 0 if more else 10
    return Rollout(
        minutes,
        before=40,
        share=lambda t: 0.2 * ((t >= 0) | ((t >= -25 - gap) & (t < -gap))),
        slowdown=lambda t: np.where(t < 0, first_slowdown, slowdown),
        users_move=True,
        **more,
    )


def _on_hosts(count, spread, slowdown=1.0, minutes=30):
    return Rollout(
        minutes, slowdown=slowdown, population=ON_HOSTS, canary_hosts=count, host_sd=spread
    )


PROMOTED = Goal("promoted", lambda o: o.ever("promote"), most=0.05, until=("promote", "roll_back"))
NEVER_REASSURED = Goal(
    "promoted, safe or improved", lambda o: o.ever("promote", "safe", "improvement"), most=0.0
)
FALSE = Goal("false verdict", lambda o: o.ever("regression", "improvement", "page"), most=0.05)
SAYS_LOST = Goal("held, naming the loss", lambda o: not o.ever("promote") and "lost" in o.reason, 1)
_RAMP = Rollout(120, share=_ramp, daily_swing=0.3)
_COLD = Rollout(30, slowdown=lambda t: np.where(t < 2, 3, 1), users_move=True)
_ROLLING = Rollout(75, before=30, share=_rolling, users_move=True, builds="arms")
_WIDER = {"tolerance": 0.1}

SCENARIOS = [
    ("Healthy", Rollout(75), _reached("promote", 75), FALSE),
    ("Healthy, 10% tolerance", Rollout(20, settings=_WIDER), _reached("promote", 20)),
    ("At the tolerance", Rollout(120, slowdown=1.05), PROMOTED),
    ("At the failure tolerance", Rollout(120, more_failures=0.005), PROMOTED),
    ("25% slower", Rollout(10, slowdown=1.25), _reached("roll_back", 10)),
    ("Half its requests fail", Rollout(10, more_failures=0.5), NEVER_REASSURED),
    (
        "All its requests fail",
        Rollout(10, more_failures=1),
        NEVER_REASSURED,
        _reached("roll_back", 2),
    ),
    ("2 points more failures", Rollout(10, more_failures=0.02), _reached("roll_back", 10)),
    ("30% of events lost at random", Rollout(40, lost="random"), SAYS_LOST),
    ("Its slowest 30% lost", Rollout(15, lost="slowest"), SAYS_LOST),
    ("Its slowest 30% rejected", Rollout(15, lost="rejected"), SAYS_LOST),
    ("Ramp on a daily cycle", _RAMP, FALSE),
    ("Ramp, users move", replace(_RAMP, users_move=True), FALSE),
    ("Ramp, 8% slower", replace(_RAMP, slowdown=1.08), _reached("roll_back", 120)),
    ("1 host, σ 3%", _on_hosts(1, 0.03), FALSE),
    ("1 host, σ 8%", _on_hosts(1, 0.08), FALSE),
    ("3 hosts, σ 8%", _on_hosts(3, 0.08), FALSE),
    ("1 host, σ 8%, 50% slower", _on_hosts(1, 0.08, 1.5, 10), _reached("roll_back", 10)),
    ("Shared hosts, σ 8%, 5% slower", _on_hosts(0, 0.08, 1.05), _reached("roll_back", 30)),
    ("No hosts, 5% slower", _on_hosts(0, 0, 1.05), _reached("roll_back", 30)),
    (
        "Slow start, 2 min warm-up",
        replace(_COLD, settings={"warm_up": "2m"}),
        Goal("paged", lambda o: o.ever("page"), most=0.05),
    ),
    (
        "Slow start, no warm-up",
        _COLD,
        Goal("clear from 15 min on", lambda o: o.paged_until < 15, 0.9),
    ),
    ("Healthy after a slow build", _second(1, 1.5, 75), _reached("promote", 75), FALSE),
    ("25% slower after a healthy build", _second(1.25, 1, 10), _reached("roll_back", 10)),
    ("Healthy, no gap, `--build`", _second(1, 1.5, 75, builds="second"), _reached("promote", 75)),
    ("5 users in both arms", Rollout(30, panel=5), FALSE),
    ("20 users in both arms", Rollout(30, panel=20), FALSE),
    ("5 users, 2x slower", Rollout(10, panel=5, slowdown=2), _reached("roll_back", 10)),
    ("20 users, 2x slower", Rollout(10, panel=20, slowdown=2), _reached("roll_back", 10)),
    ("Rolling deploy", _ROLLING, _reached("promote", 75)),
    (
        "Rolling deploy, 10% tolerance",
        replace(_ROLLING, minutes=20, settings=_WIDER),
        _reached("promote", 20),
    ),
    ("Rolling deploy at the tolerance", replace(_ROLLING, slowdown=1.05), PROMOTED),
    (
        "Rolling deploy, 25% slower",
        replace(_ROLLING, minutes=10, slowdown=1.25),
        _reached("roll_back", 10),
    ),
    ("Rolling deploy on a daily cycle", replace(_ROLLING, daily_swing=0.3), FALSE),
]


def _run(number, run):
    name, rollout, *goals = SCENARIOS[number]
    until = set.intersection(*(set(goal.until) for goal in goals))
    return play(rollout, generator("rollout", name, run), until=until)


def _row(name, goal, outcomes):
    met = sum(map(goal.met, outcomes))
    missed = "" if goal.least <= met / len(outcomes) <= goal.most else " (MISSED)"
    target = f"at least {goal.least:.0%}" if goal.least else f"at most {goal.most:.0%}"
    times = [one.first.get(goal.timed, math.inf) for one in outcomes]
    median = f"{np.median(times):.1f} min" if goal.timed else ""
    return [name, goal.name, f"{met}{missed}", target, median]


def rollouts(_, runs):
    def rows(pool):
        for number, (name, _, *goals) in enumerate(SCENARIOS):
            outcomes = pool.starmap(_run, [(number, run) for run in range(runs(40))], 1)
            yield from (_row(name, goal, outcomes) for goal in goals)

    header = ["Scenario", "Counted", f"Runs of {runs(40)}", "Target", "Median time"]
    with multiprocessing.get_context("spawn").Pool() as pool:
        tables.table("Rollouts, through replay", header, rows(pool))
