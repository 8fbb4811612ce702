"""Finds each arm's current run: its events since it last came back, or changed its build."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass

from streamq.config import Config
from streamq.config.state import PANE_SECONDS
from streamq.report.controls import Controls
from streamq.report.gaps import last_run
from streamq.report.replaced_builds import Replaced, replaced_builds
from streamq.report.traffic import ArmKey, Traffic, traffic_by_arm
from streamq.sketch.minutes import Minutes
from streamq.state.snapshot import Snapshot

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
    order_guessed: bool = False
    """Whether the arm is a build that may in truth be older than its control."""
    slow_start: bool = False
    """Whether `judged_from` was moved past a slow start that no warm-up covered."""

    @property
    def last(self) -> int:
        return self.arm.minutes.last

    @property
    def newest(self) -> int:
        """The last minute of either side."""
        return max(self.arm.newest, self.control.newest)


def find_runs(
    snapshot: Snapshot, config: Config, rolled_back: Collection[ArmKey] = ()
) -> tuple[Controls, dict[ArmKey, Run]]:
    """The controls, and the run of every compared arm, if it and its control have timelines.

    `rolled_back` has the builds that are unfit to be a control.
    """
    traffic, named = traffic_by_arm(snapshot), Controls(snapshot.series, config)
    starts: dict[ArmKey, int] = {}
    replaced: dict[ArmKey, Replaced] = {}
    for experiment, arms in traffic.items():
        everyone = Minutes.union(one.minutes for one in arms.values())
        for name, own in arms.items():
            whole = own, own.minutes.first
            arms[name], starts[experiment, name] = (
                whole if config.one_look else last_run(own, everyone)
            )
        if named.of(experiment) not in arms:
            builds = {name: own for name, own in arms.items() if name in own.builds}
            began = {name: starts[experiment, name] for name in builds}
            unfit = {name for name in builds if (experiment, name) in rolled_back}
            for name, found in replaced_builds(builds, began, unfit).items():
                replaced[experiment, name] = found
    controls = Controls(snapshot.series, config, {arm: one.build for arm, one in replaced.items()})
    runs = {}
    warm_up = math.ceil(config.warm_up / PANE_SECONDS) + bool(config.warm_up)
    for (experiment, name), start in starts.items():
        own, control = traffic[experiment][name], controls.of_arm(experiment, name)
        if control is not None and (other := traffic[experiment].get(control)):
            changed, alone = _last_change_of_build(own.builds, other.builds)
            started = max(start, changed)
            judged_from = max(started + warm_up, alone)
            guessed = replaced.get((experiment, name), Replaced(None)).guessed
            is_build = name in own.builds
            runs[experiment, name] = Run(own, other, started, judged_from, is_build, guessed)
    return controls, runs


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
    if not others or _came_to_both(builds[newest], control_builds.get(newest)):
        return 0, 0
    came, alone = builds[newest].first, max(others) + 1
    if alone - came <= _MAX_HANDOVER_MINUTES:
        return came, max(alone, came)
    if builds[newest].count_between(came, alone) > (alone - came) / 2:
        return came, came + 1
    return alone, alone  # An earlier build has come back.


def _came_to_both(own: Minutes, control: Minutes | None) -> bool:
    """Whether the control got a build at about the same time, and not in a stray event."""
    if not control or control.first > own.first + _MAX_HANDOVER_MINUTES:
        return False
    return control.count_between(own.first, own.last + 1) >= max(2, own.bits.bit_count() / 2)
