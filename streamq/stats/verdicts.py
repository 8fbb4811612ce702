"""Verdicts from sequential intervals. Conditions are tried in order, and the first match wins."""

import numpy as np
from numpy.typing import NDArray

from streamq.arrays import Bools, Floats
from streamq.stats.effects import Interval

Verdicts = NDArray[np.str_]


def judge_change(
    effect: Interval,
    lift: Interval,
    *,
    min_effect: float,
    tolerance: float,
    higher_is_better: Bools | bool = False,
    clipped: Bools | bool = False,
) -> Verdicts:
    """The verdict on an arm against its control, from the interval of the lift.

    Harm is the lift, or its negative if `higher_is_better`. The verdict is `regression` if the
    harm's whole interval is above `min_effect`, `improvement` if it is below `-min_effect`, and
    `safe` if it is below `tolerance`. A control of zero has no lift, so the effect is judged
    instead, with both margins zero.

    More users would not resolve a `clipped` quantile, so it gets `insufficient_data` in place of
    `undecided`.
    """
    has_lift = ~np.isnan(lift.lower)
    lower, upper = (np.where(has_lift, *ends) for ends in zip(lift, effect, strict=True))
    harm_lower = np.where(higher_is_better, -upper, lower)
    harm_upper = np.where(higher_is_better, -lower, upper)
    margin = np.where(has_lift, min_effect, 0.0)
    return np.select(
        [
            harm_lower > margin,
            harm_upper < -margin,
            np.where(has_lift, harm_upper < tolerance, harm_upper <= 0),
            ~(np.isfinite(lower) & np.isfinite(upper)) | clipped,
        ],
        ["regression", "improvement", "safe", "insufficient_data"],
        "undecided",
    )


def judge_objective(
    quantile: Interval, threshold: Floats, under: Bools, clipped: Bools | bool = False
) -> Verdicts:
    """Whether a quantile's interval meets `threshold`: a maximum where `under`, else a minimum.

    A quantile equal to its threshold meets it. `clipped` is as in `judge_change`.
    """
    lower, upper = quantile
    return np.select(
        [
            np.where(under, lower > threshold, upper < threshold),
            np.where(under, upper <= threshold, lower >= threshold),
            ~(np.isfinite(lower) & np.isfinite(upper)) | clipped,
        ],
        ["breached", "met", "insufficient_data"],
        "undecided",
    )
