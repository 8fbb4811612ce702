"""What changes from one period of time to the next: the split of traffic, and the two sides' means.

Arrays have an entry for each period. Users send several events in one, so periods vary more than
independent events would make them. That factor is called the dispersion.
"""

import math
from typing import NamedTuple

import numpy as np

from streamq.arrays import Bools, Floats

_USUAL_DISPERSION = 4.0
_RECOVERY_Z = 4.0
_MIN_STEP = math.log(2)
"""In the logarithm of the odds that an event is the arm's."""


class Means(NamedTuple):
    """The mean of some score of an event, such as the logarithm of its value, in each period."""

    mean: Floats
    events: Floats
    variance: float
    """That of one event's score about the mean of its period."""

    @staticmethod
    def of(counts: Floats, scores: Floats) -> "Means":
        """`counts` has a row for each period and a column for each of `scores`."""
        events = counts.sum(axis=1)
        mean = counts @ scores / np.maximum(events, 1)
        squares = (counts * np.square(scores - mean[:, None])).sum()
        return Means(mean, events, float(squares / max(events.sum(), 1)))


def split_changes(arm: Floats, control: Floats, dispersion: float) -> bool:
    """Whether the arm's share of the events clearly differs between periods, by a χ² test."""
    if not (arm.any() and control.any()):
        return False
    both = arm + control
    share, used = arm.sum() / both.sum(), both > 0
    chi_square = (np.square(arm - share * both)[used] / both[used]).sum() / (share * (1 - share))
    freedom = int(used.sum()) - 1
    return freedom > 0 and bool(chi_square / dispersion > freedom + 3 * math.sqrt(2 * freedom))


def has_step(arm: Floats, control: Floats) -> Bools:
    """The periods in which the split may have jumped, from one steady level to another.

    The arm's events then lie mostly at one end of the period, so the sides did not run together.
    """
    stepped, used = np.zeros(len(arm), np.bool_), np.flatnonzero((arm > 0) & (control > 0))
    if len(used) > 2:
        log_odds = np.pad(np.log(arm[used] / control[used]), (0, 2), "edge")
        change, across = np.abs(np.diff(log_odds)), np.abs(log_odds[3:-1] - log_odds[1:-3])
        beside = np.maximum(change[:-3], change[3:])
        stepped[used[2:]] = across > np.maximum(3 * beside, _MIN_STEP)
    return stepped


def drift_variance(arm: Means, control: Means, times: Floats) -> tuple[float, float]:
    """What time adds to the variance of the difference of two means, and its degrees of freedom.

    It is for sides that ran at different times. One trend is fitted within both, and the part of
    the difference that it would explain counts as an error. So does any variation about the trend
    that is beyond the usual dispersion. The variance is infinite if there are too few periods.
    """
    sides = arm, control
    freedom = sum(np.count_nonzero(side.events) for side in sides) - 3.0
    if freedom < 1 or not all(side.events.any() for side in sides):
        return math.inf, 1.0
    centres = [np.average(times, weights=side.events) for side in sides]
    weights = np.concatenate([side.events for side in sides])
    x = np.concatenate([times - centre for centre in centres])
    y = np.concatenate([side.mean - np.average(side.mean, weights=side.events) for side in sides])
    slope = (weights * x * y).sum() / (weights * x * x).sum()
    sampling = freedom * _USUAL_DISPERSION * max(side.variance for side in sides)
    excess = max((weights * np.square(y - slope * x)).sum() - sampling, 0) / weights.sum()
    shares, other_shares = (side.events / side.events.sum() for side in sides)
    apart = np.square(shares - other_shares).sum()
    return float((slope * (centres[0] - centres[1])) ** 2 + excess * apart), max(freedom, 6.0)


def recovery(arm: Means, control: Means, candidates: int, tolerance: float) -> int | None:
    """The period in which an arm recovered, among the first `candidates`, if it did.

    That is where its excess over the control's mean falls most clearly, provided that from then on
    the excess is within `tolerance`, or within two standard errors of zero.
    """
    periods = np.flatnonzero((arm.events > 0) & (control.events > 0))
    splits = np.arange(1, min(int(periods.searchsorted(candidates)), len(periods) - 1))
    variance = max(arm.variance, control.variance)
    if not len(splits) or not variance:
        return None
    excess = (arm.mean - control.mean)[periods]
    weights = 1 / (variance * (1 / arm.events[periods] + 1 / control.events[periods]))
    early, early_sum = (np.cumsum(one)[splits - 1] for one in (weights, weights * excess))
    late, late_sum = weights.sum() - early, (weights * excess).sum() - early_sum
    z = (early_sum / early - late_sum / late) / np.sqrt(1 / early + 1 / late)
    best = int(z.argmax())
    split, level = splits[best], late_sum[best] / late[best]
    scatter = (weights * np.square(excess - level))[split + 1 :].mean()
    dispersion = max(_USUAL_DISPERSION, scatter)
    settled = level <= max(tolerance, 2 * math.sqrt(dispersion / late[best]))
    clear = z[best] > _RECOVERY_Z * math.sqrt(dispersion)
    return int(periods[split]) if settled and clear else None
