"""Alerts on one service against its own history, through `replay`, with default settings."""

import math
import multiprocessing
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from benchmarks.calibration import tables
from benchmarks.calibration.incident_traffic import DAY, Service
from benchmarks.calibration.traffic import generator
from streamq.report.record import Record


class Outcome(NamedTuple):
    """Times are minutes since the fault began."""

    pages: list[tuple[float, float]]
    """The start and end of each alert."""
    blips: int

    @property
    def first(self):
        return self.pages[0][0] if self.pages else math.inf


class Goal(NamedTuple):
    name: str
    met: Callable[[Outcome], bool]
    least: float
    """The share of runs that must meet it."""


class Scenario(NamedTuple):
    name: str
    service: Callable[[np.random.Generator], Service]
    goals: list[Goal]
    runs: int = 40
    step: float | None = None
    """Rarer looks save time in long runs. They can only make a page later."""
    until_paged: bool = False


def play(service, rng, *, step=None, until_paged=False, watched=5):
    record = Record()
    for minute, report in service.reports(rng, watched=watched, step=step):
        record.add(report)
        began = report.now - 60 * minute
        if until_paged and report.alerts:
            break
    pages = [
        ((one.started - began) / 60, ((one.ended or math.inf) - began) / 60)
        for one in record.alerts
    ]
    blips = [one for one in record.incidents if one.kind == "blip" and one.ended > began]
    return Outcome(pages, len(blips))


def during(start, stop, factor, otherwise=1.0):
    return lambda minutes: np.where((minutes >= start) & (minutes < stop), factor, otherwise)


def blip(rng, **settings):
    slowdown = during(0, rng.uniform(10, 30) / 60, rng.uniform(3, 10))
    return Service(12, slowdown=slowdown, settings=settings)


def hourly_job(minutes):
    return np.where((minutes >= 0) & (minutes % 60 < 1), 3.0, 1.0)


def decay(minutes):
    return 1.03 ** (np.maximum(minutes, 0) / 60)


def _paged_within(minutes, least, name=None):
    return Goal(name or f"paged within {minutes} min", lambda o: 0 < o.first <= minutes, least)


def _one_incident(repaired):
    def met(outcome):
        return len(outcome.pages) == 1 and repaired < outcome.pages[0][1] <= repaired + 10

    return Goal("one incident, over within 10 min of recovery", met, 0.95)


NO_PAGE = Goal("no page", lambda o: not o.pages, 1)
_OBJECTIVE = {"objectives": ["p95<400"]}
_TRIPLING = during(0, math.inf, 3)
_TO_40_PERCENT = 60 * math.log(1.4) / math.log(1.03)
_BY_40_PERCENT = _paged_within(_TO_40_PERCENT, 0.9, "paged by +40%")
_DECAY = Service(_TO_40_PERCENT, before=DAY, slowdown=decay)
_QUIET = Service(DAY, before=DAY, rate=1000 / 86_400, slowdown=_TRIPLING)
_WITHIN_A_DAY = _paged_within(DAY, 0.9, "paged within a day")
_ROUGH = Service(150, before=2 * DAY, rate=10, cycle=0.5, noise=0.1)


def _always(service):
    return lambda _: service


SCENARIOS = [
    Scenario("A blip", blip, [NO_PAGE, Goal("shown as a blip", lambda o: o.blips > 0, 0.9)]),
    Scenario("A blip, with an objective", lambda rng: blip(rng, **_OBJECTIVE), [NO_PAGE]),
    Scenario(
        "An hourly job for a day, with an objective",
        _always(Service(DAY, slowdown=hourly_job, settings=_OBJECTIVE)),
        [NO_PAGE],
        runs=4,
    ),
    Scenario(
        "A doubling for 100 min",
        _always(Service(125, slowdown=during(0, 100, 2))),
        [_paged_within(3, 0.95), _one_incident(100)],
    ),
    Scenario(
        "The same in the rough traffic",
        _always(replace(_ROUGH, slowdown=during(0, 100, 2))),
        [_paged_within(20, 0.9), _one_incident(100)],
        runs=20,
    ),
    Scenario("3% slower every hour", _always(_DECAY), [_BY_40_PERCENT], 12, 300, True),
    Scenario(
        "3x at 1 event a second",
        _always(Service(20, rate=1, slowdown=_TRIPLING)),
        [_paged_within(20, 0.9)],
        until_paged=True,
    ),
    Scenario("3x at 1,000 events a day", _always(_QUIET), [_WITHIN_A_DAY], 40, 900, True),
    Scenario(
        "The same with a week of history",
        _always(replace(_QUIET, before=7 * DAY)),
        [_WITHIN_A_DAY],
        *(40, 900, True),
    ),
    Scenario(
        "Failures go from 0.1% to 5%",
        _always(Service(5, failures=during(0, math.inf, 0.05, 0.001))),
        [_paged_within(5, 0.95)],
        until_paged=True,
    ),
]


def _run(number, run):
    scenario = SCENARIOS[number]
    rng = generator("incident", scenario.name, run)
    return play(scenario.service(rng), rng, step=scenario.step, until_paged=scenario.until_paged)


def incidents(_, runs):
    def rows(pool):
        for number, scenario in enumerate(SCENARIOS):
            count = max(runs(40) * scenario.runs // 40, 1)
            outcomes = pool.starmap(_run, [(number, run) for run in range(count)], 1)
            median = np.median([one.first for one in outcomes])
            for goal in scenario.goals:
                met = sum(map(goal.met, outcomes))
                missed = " (MISSED)" * (met < goal.least * count)
                time = f"{median:.1f} min" if goal.name.startswith("paged") else ""
                yield [
                    scenario.name,
                    goal.name,
                    f"{met} of {count}{missed}",
                    f"{goal.least:.0%}",
                    time,
                ]

    header = ["Scenario", "Counted", "Runs", "Target", "Median time"]
    with multiprocessing.get_context("spawn").Pool() as pool:
        tables.table("Incidents, through replay", header, rows(pool))


def _two_weeks(run):
    service = replace(_ROUGH, minutes=14 * DAY, before=0)
    return play(service, generator("two weeks", run))


def false_pages(_, runs):
    """Each run takes about a quarter of an hour."""
    with multiprocessing.get_context("spawn").Pool() as pool:
        outcomes = pool.map(_two_weeks, range(max(runs(40) // 10, 2)), 1)
    rows = [[run + 1, len(one.pages), one.blips] for run, one in enumerate(outcomes)]
    tables.table("Two weeks of rough traffic with no fault", ["Run", "Pages", "Blips"], rows)
