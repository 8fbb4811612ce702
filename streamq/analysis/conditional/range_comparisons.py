"""Compares each arm with the control within each range of a field.

The fitted curves have no standard errors, so every claim that an arm is slower comes from these
comparisons, which use the same statistics as a report.

Within a range, one arm's events may have larger values of the field than the other's, which would
look like a difference between the arms. So each value is first adjusted to the middle of its range
along one trend curve, fitted to all arms together. If the arms share that curve, their mix of
events no longer matters.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from streamq.analysis.conditional.curve_fit import CurveFit
from streamq.analysis.conditional.model import Range
from streamq.arrays import Bools, Floats, Hashes
from streamq.config import Config
from streamq.sketch.bins import MAX_VALUE, Layout
from streamq.sketch.summary import Summary
from streamq.sketch.user_histograms import summarize
from streamq.stats.effects import Effects
from streamq.stats.quantiles import Quantiles, estimate_quantiles
from streamq.stats.summary_batch import SummaryBatch
from streamq.stats.verdicts import judge_change

_ALPHA = 0.05
_MAX_RANGES = 10
_TREND_CELLS_PER_RANGE = 5
"""Fixed, because a trend sized by held-out loss can follow single users and absorb the effect."""
_TAIL_EVENTS = 20
"""A range is wide enough for an arm to have about this many events beyond the quantile."""


class _RangeBounds(NamedTuple):
    start: float
    middle: float
    stop: float


class Observations(NamedTuple):
    """An arm's events, each with one covariate `x` and a value `y`."""

    x: Floats
    y: Floats
    users: Hashes | float
    """Each event's user hash or, if ids were not kept, the mean number of events per user.

    That mean is taken over events, and counts only the events in this sample.
    """

    def take(self, rows: Bools) -> "Observations":
        users = self.users[rows] if isinstance(self.users, np.ndarray) else self.users
        return Observations(self.x[rows], self.y[rows], users)


def compare_ranges(
    arms: Mapping[str, Observations], control: str, metric: str, quantile: float, config: Config
) -> list[Range]:
    """Compare each other arm with `control`, in ranges of about equally many events."""
    others = [arm for arm in arms if arm != control]
    if not others:
        return []
    usable = min(len(arms[control].x), max(len(arms[arm].x) for arm in others))
    count = int(np.clip(usable * min(quantile, 1 - quantile) // _TAIL_EVENTS, 2, _MAX_RANGES))
    x, y = (np.concatenate([getattr(side, axis) for side in arms.values()]) for axis in "xy")
    bounds, trend = (
        _split_into_ranges(x, count),
        CurveFit(x, y, quantile, _TREND_CELLS_PER_RANGE * count),
    )
    z = float(-ndtri(_ALPHA / 2 / (len(bounds) * len(others))))
    ranges: list[Range] = []
    for arm in others:
        pair = arms[arm], arms[control]
        if shared := _clip_ranges(
            bounds, max(side.x.min() for side in pair), min(side.x.max() for side in pair)
        ):
            sides = [_estimate(side, shared, trend, quantile, config.layout) for side in pair]
            ranges += _judge(arm, shared, sides, z, metric, config)
    return ranges


def _judge(
    arm: str,
    bounds: list[_RangeBounds],
    sides: Sequence[Quantiles],
    z: float,
    metric: str,
    config: Config,
) -> Iterator[Range]:
    effects = Effects(*sides)
    effect, lift = effects.intervals(z)
    verdicts = judge_change(
        effect,
        lift,
        min_effect=config.min_effect,
        tolerance=config.tolerance,
        higher_is_better=metric in config.higher_is_better,
        clipped=effects.clipped,
    ).tolist()
    numbers = np.hstack([effects.arm.estimate, effects.control.estimate, effects.lift, *lift])
    for row, (start, _, stop) in enumerate(bounds):
        estimate, control_estimate, change, lower, upper = (
            number if math.isfinite(number) else None for number in numbers[row].tolist()
        )
        events, verdict = int(sides[0].batch.events[row, 0]), verdicts[row][0]
        yield Range(
            arm, start, stop, events, estimate, control_estimate, change, lower, upper, verdict
        )


def _split_into_ranges(x: Floats, count: int) -> list[_RangeBounds]:
    """Split `x` into about `count` ranges.

    Equal values stay in one range. A field with few distinct values gets a range for each.
    """
    distinct, counts = np.unique(x, return_counts=True)
    group = np.arange(len(distinct))
    if len(distinct) > _MAX_RANGES:
        group = ((np.cumsum(counts) - counts / 2) * count / len(x)).astype(np.int64)
    parts = np.split(np.repeat(distinct, counts), np.cumsum(counts)[np.flatnonzero(np.diff(group))])
    return [_RangeBounds(*part[[0, len(part) // 2, -1]].tolist()) for part in parts]


def _clip_ranges(bounds: list[_RangeBounds], low: float, high: float) -> list[_RangeBounds]:
    """Clip the ranges to `low` and `high`, between which both arms have events."""
    overlapping = (bound for bound in bounds if max(bound.start, low) <= min(bound.stop, high))
    return [_RangeBounds(*np.clip(bound, low, high).tolist()) for bound in overlapping]


def _estimate(
    observations: Observations,
    bounds: list[_RangeBounds],
    trend: CurveFit,
    quantile: float,
    layout: Layout,
) -> Quantiles:
    parts = []
    for start, middle, stop in bounds:
        part = observations.take((observations.x >= start) & (observations.x <= stop))
        adjusted = np.minimum(trend.adjust_to(part.x, part.y, middle), np.nextafter(MAX_VALUE, 0))
        parts.append(part._replace(y=adjusted))
    low = [part.y.min(initial=np.inf) for part in parts]
    high = [part.y.max(initial=-np.inf) for part in parts]
    batch = SummaryBatch([_summary(part, layout) for part in parts], low, high)
    return estimate_quantiles(batch, [quantile])


def _summary(observations: Observations, layout: Layout) -> Summary:
    """Summarize the events.

    Without user ids, assume the worst clustering: that each user's events are adjacent in value.
    """
    if isinstance(observations.users, np.ndarray):
        return summarize(observations.users, observations.y, layout)
    assumed_users = (np.arange(len(observations.y)) / observations.users).astype(np.uint64)
    return summarize(assumed_users, np.sort(observations.y), layout)
