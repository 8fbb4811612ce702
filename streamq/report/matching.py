"""Weights the periods of a window, so that an arm's run is set against the control at its times.

In a period where the arm has the share s of the traffic, its events get the weight 1 - s and the
control's s (Mantel and Haenszel). Both sides then have the same total weight in every period, so
whatever slows both cancels, however the split changes.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from streamq.arrays import Bools, Floats
from streamq.config import Config
from streamq.report.periods import Periods, periods_until
from streamq.report.runs import Run
from streamq.stats.over_time import has_step, split_changes

Timing = Literal["together", "before_and_after", "separate"]
"""How the sides lie in time. Drift is allowed for in the second, and not in the third."""

_SLACK_MINUTES = 2
_MIN_BEFORE_MINUTES = 60
_ALWAYS_SHORT_MINUTES = 8
_GAIN_FROM_BEFORE = 3
"""Periods that one side lacks are used only if they multiply the information by this much."""


@dataclass(frozen=True, eq=False)
class Match:
    """Each pair has the arm's entry and then the control's."""

    run: Run
    periods: Periods
    weights: tuple[Floats, Floats]
    events: tuple[Floats, Floats]
    plain: bool
    """Whether the weights change nothing, so that the windows can be compared as they are."""
    timing: Timing = "together"

    @cached_property
    def longer_weights(self) -> tuple[Floats, Floats]:
        """The mean weights in the longer periods of the tables by group and by host."""
        longer, starts = periods_until(self.run.newest, "by_group"), self.periods.starts
        arm, control = (
            longer.add_up(starts, weights * events) / np.maximum(longer.add_up(starts, events), 1)
            for weights, events in zip(self.weights, self.events, strict=True)
        )
        return arm, control


def match_periods(run: Run, first: int | None, config: Config) -> Match:
    """Match the window that starts at the minute `first`, or the window `all` if that is None."""
    periods = periods_until(run.newest, "totals")
    starts, ends = periods
    events = run.arm.per_period(periods), run.control.per_period(periods)
    inside = starts >= (first or 0)
    arm, control = events[0] * inside, events[1] * inside
    judged = inside & _judged_periods(run, periods)
    earliest = max(first or 0, run.arm.minutes.first)
    whole = earliest >= run.judged_from or not run.arm.minutes.count_between(
        earliest, min(run.judged_from, earliest + 2**20)
    )
    whole &= not (config.warm_up and config.host)
    if whole and not split_changes(arm, control, max(run.arm.dispersion, run.control.dispersion)):
        return Match(run, periods, _as_weights(inside, inside), events, plain=True)

    # A long period that the run covers only in part says little about the control at its times.
    length = run.last + 1 - run.started
    covered = (starts >= run.started) & (ends <= run.last + 1)
    usable = judged & (covered | (ends - starts <= max(length / 2, _ALWAYS_SHORT_MINUTES)))
    usable &= ~has_step(*events)
    share = arm / np.maximum(arm + control, 1)
    together = Match(run, periods, (usable * (1 - share), usable * share), events, plain=False)
    information = float(together.weights[0] @ arm)
    if first is not None or (information and _control_spans(run)):
        return together

    other = run.control.minutes
    overlap = min(run.last, other.last) - max(run.started, other.first)
    separate = config.one_look or not (run.is_build or overlap >= _SLACK_MINUTES)
    reach = np.inf if separate else max(length, _MIN_BEFORE_MINUTES)
    near = ends > min(run.started, other.last) - reach
    near &= starts <= max(run.last, other.first) + reach
    sizes = arm @ judged, control @ near
    if sizes[0] * sizes[1] <= _GAIN_FROM_BEFORE * information * sum(sizes):
        return together
    plain = whole and not control[~near].any()
    timing: Timing = "separate" if separate else "before_and_after"
    return Match(run, periods, _as_weights(judged, near), events, plain, timing)


def _judged_periods(run: Run, periods: Periods) -> Bools:
    """Those that end after `judged_from`, and have none of the arm's events from before it."""
    judged = periods.ends > run.judged_from
    if judged.any():
        at = int(judged.argmax())
        start = max(int(periods.starts[at]), run.arm.minutes.first)
        judged[at] = not run.arm.minutes.count_between(start, run.judged_from)
    return judged


def _control_spans(run: Run) -> bool:
    other = run.control.minutes
    return other.first <= run.started + _SLACK_MINUTES and other.last >= run.last - _SLACK_MINUTES


def _as_weights(arm: Bools, control: Bools) -> tuple[Floats, Floats]:
    return arm.astype(np.float64), control.astype(np.float64)
