"""Finds each arm's current run: its events since it last came back, or changed its build."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from streamq.config import Config
from streamq.config.state import PANE_SECONDS
from streamq.report.controls import Controls
from streamq.report.replaced_builds import replaced_build
from streamq.report.traffic import ArmKey, Traffic, traffic_by_arm
from streamq.sketch.minutes import MAX_MINUTES, Minutes
from streamq.state.snapshot import Snapshot

_MIN_GAP_MINUTES = 2
_LOG_CHANCE_OF_GAP = math.log(1e-7)
_LOOK_BACK_MINUTES = 60
_MAX_EVENTS_PER_USER_MINUTE = 30
_MAX_HANDOVER_MINUTES = 15


@dataclass(frozen=True, slots=True, eq=False)
class Run:
    """Times are minutes since the epoch."""

    arm: Traffic
    control: Traffic
    started: int
    judged_from: int
    """The first minute after any warm-up, and after the arm's earlier build has stopped."""
    is_build: bool
    slow_start: bool = False
    """Whether `judged_from` was moved past a slow start that no warm-up covered."""

    @property
    def last(self) -> int:
        return self.arm.minutes.last

    @property
    def newest(self) -> int:
        """The last minute of either side."""
        return max(self.last, self.control.minutes.last)


def find_runs(snapshot: Snapshot, config: Config) -> tuple[Controls, dict[ArmKey, Run]]:
    """The controls, and the run of every compared arm, if it and its control have timelines."""
    traffic, named = traffic_by_arm(snapshot), Controls(snapshot.series, config)
    starts: dict[ArmKey, int] = {}
    replaced: dict[ArmKey, str | None] = {}
    for experiment, arms in traffic.items():
        everyone = Minutes.union(one.minutes for one in arms.values())
        for name, own in arms.items():
            start = own.minutes.first if config.one_look else _after_last_gap(own, everyone)
            starts[experiment, name] = start
        builds = {name: own for name, own in arms.items() if name in own.builds}
        if named.of(experiment) not in arms:
            for name in sorted(builds, key=lambda build: (starts[experiment, build], build)):
                replaced[experiment, name] = replaced_build(name, starts[experiment, name], builds)
    controls, runs = Controls(snapshot.series, config, replaced), {}
    warm_up = math.ceil(config.warm_up / PANE_SECONDS) + bool(config.warm_up)
    for (experiment, name), start in starts.items():
        own, control = traffic[experiment][name], controls.of_arm(experiment, name)
        if control is not None and (other := traffic[experiment].get(control)):
            changed, alone = _last_change_of_build(own.builds, other.builds)
            started = max(start, changed)
            judged_from = max(started + warm_up, alone)
            runs[experiment, name] = Run(own, other, started, judged_from, name in own.builds)
    return controls, runs


def _after_last_gap(arm: Traffic, everyone: Minutes) -> int:
    """The first minute after the last gap that is too long to be chance, or else the first of all.

    Only minutes in which another arm had events count, so a quiet night or an outage is no gap.
    """
    last = arm.minutes.last
    first = max(arm.minutes.first, last + 1 - MAX_MINUTES)
    if arm.minutes.bits.bit_count() > last - first + 1 - _MIN_GAP_MINUTES:
        return arm.minutes.first
    minutes = first + np.flatnonzero(everyone.flags(first, last + 1))
    seen = np.flatnonzero(arm.minutes.flags(first, last + 1)[minutes - first])
    run = 0
    for before in np.flatnonzero(np.diff(seen) > _MIN_GAP_MINUTES).tolist():
        since = max(int(seen.searchsorted(seen[before] - _LOOK_BACK_MINUTES)), run)
        span = seen.item(before) - seen.item(since) + 1
        missed = span - (before - since + 1)
        log_chance = math.log((missed + 1) / (span + 2))  # That one minute has no event.
        if not missed:
            users = arm.rate_at(minutes.item(seen[max(before - 1, since)]))
            log_chance = min(log_chance, -users / _MAX_EVENTS_PER_USER_MINUTE)
        if log_chance * (seen.item(before + 1) - seen.item(before) - 1) < _LOG_CHANCE_OF_GAP:
            run = before + 1
    return int(minutes[seen[run]]) if run else arm.minutes.first


def _last_change_of_build(
    builds: Mapping[str, Minutes], control_builds: Mapping[str, Minutes]
) -> tuple[int, int]:
    """The minute in which an arm's newest build came, and the first in which it may be judged.

    Both are zero if the arm has had one build, or if the control has the same one: a deploy to
    every arm is not what the experiment is about. Builds that run side by side for long are judged
    together.
    """
    newest = max(builds, key=lambda name: (builds[name].last, builds[name].first), default="")
    others = [minutes.last for name, minutes in builds.items() if name != newest]
    shared = control_builds.get(newest)
    if not others or (shared and shared.last >= builds[newest].first):
        return 0, 0
    came, alone = builds[newest].first, max(others) + 1
    if alone - came <= _MAX_HANDOVER_MINUTES:
        return came, max(alone, came)
    if builds[newest].count_between(came, alone) > (alone - came) / 2:
        return came, came + 1
    return alone, alone  # An earlier build has come back.
