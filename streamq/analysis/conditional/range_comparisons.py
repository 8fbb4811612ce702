"""Where an arm differs from the control: the usual comparison, made in each range of a field.

The curves have no standard errors, so every claim that an arm is slower comes from here.

Within a range one arm's events may lie further along than the other's, which would look like a
difference between them. So each value is first carried to the middle of its range along one curve,
fitted to all arms together. If the arms share that curve, their mix of events no longer matters.
"""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from streamq.analysis.conditional.curve_fit import Fit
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
_TREND_CELLS = 5
"""To a range. A curve chosen by held-out loss can follow single users, and absorb the effect."""
_TAIL_EVENTS = 20
"""A range is wide enough for an arm to have about this many events beyond the quantile."""


class _Span(NamedTuple):
    start: float
    middle: float
    stop: float


class Observed(NamedTuple):
    """An arm's events, each with a value and one covariate."""

    x: Floats
    y: Floats
    users: Hashes | float
    """Each event's user or, where ids were not kept, how many events an event's user has here."""

    def take(self, rows: Bools) -> "Observed":
        users = self.users[rows] if isinstance(self.users, np.ndarray) else self.users
        return Observed(self.x[rows], self.y[rows], users)


def compare_ranges(
    arms: Mapping[str, Observed], control: str, metric: str, quantile: float, config: Config
) -> list[Range]:
    """Each other arm against `control`, in ranges that hold about equal numbers of events."""
    others = [arm for arm in arms if arm != control]
    if not others:
        return []
    usable = min(len(arms[control].x), max(len(arms[arm].x) for arm in others))
    count = int(np.clip(usable * min(quantile, 1 - quantile) // _TAIL_EVENTS, 2, _MAX_RANGES))
    x, y = (np.concatenate([getattr(one, axis) for one in arms.values()]) for axis in "xy")
    spans, trend = _spans(x, count), Fit(x, y, quantile, _TREND_CELLS * count)
    z = float(-ndtri(_ALPHA / 2 / (len(spans) * len(others))))
    ranges: list[Range] = []
    for arm in others:
        pair = arms[arm], arms[control]
        if shared := _within(spans, max(o.x.min() for o in pair), min(o.x.max() for o in pair)):
            sides = (_estimate(one, shared, trend, quantile, config.layout) for one in pair)
            ranges += _judge(arm, shared, Effects(*sides), z, metric, config)
    return ranges


def _judge(
    arm: str, spans: list[_Span], effects: Effects[Quantiles], z: float, metric: str, config: Config
) -> Iterator[Range]:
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
    for row, (start, _, stop) in enumerate(spans):
        ours, theirs, change, lower, upper = (
            number if math.isfinite(number) else None for number in numbers[row].tolist()
        )
        events, verdict = int(effects.arm.batch.events[row, 0]), verdicts[row][0]
        yield Range(arm, start, stop, events, ours, theirs, change, lower, upper, verdict)


def _spans(x: Floats, count: int) -> list[_Span]:
    """Ties stay together, and a field with few values gets a range for each."""
    levels, repeats = np.unique(x, return_counts=True)
    group = np.arange(len(levels))
    if len(levels) > _MAX_RANGES:
        group = ((np.cumsum(repeats) - repeats / 2) * count / len(x)).astype(np.int64)
    parts = np.split(np.repeat(levels, repeats), np.cumsum(repeats)[np.flatnonzero(np.diff(group))])
    return [_Span(*part[[0, len(part) // 2, -1]].tolist()) for part in parts]


def _within(spans: list[_Span], low: float, high: float) -> list[_Span]:
    """Arms are compared only as far as both have events."""
    reached = (span for span in spans if max(span.start, low) <= min(span.stop, high))
    return [_Span(*np.clip(span, low, high).tolist()) for span in reached]


def _estimate(
    observed: Observed, spans: list[_Span], trend: Fit, quantile: float, layout: Layout
) -> Quantiles:
    parts = []
    for start, middle, stop in spans:
        part = observed.take((observed.x >= start) & (observed.x <= stop))
        carried = np.minimum(trend.carry(part.x, part.y, middle), np.nextafter(MAX_VALUE, 0))
        parts.append(part._replace(y=carried))
    low = [part.y.min(initial=np.inf) for part in parts]
    high = [part.y.max(initial=-np.inf) for part in parts]
    batch = SummaryBatch([_summary(part, layout) for part in parts], low, high)
    return estimate_quantiles(batch, [quantile])


def _summary(observed: Observed, layout: Layout) -> Summary:
    """Without ids, assume the worst: that each user's events are neighbours in value."""
    if isinstance(observed.users, np.ndarray):
        return summarize(observed.users, observed.y, layout)
    neighbours = (np.arange(len(observed.y)) / observed.users).astype(np.uint64)
    return summarize(neighbours, np.sort(observed.y), layout)
