"""From an interval that holds under continuous looking to a word. The first match wins."""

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
    """Where there is no lift, because the control is zero, any effect at all counts.

    More users would not settle a `clipped` quantile, so it is never `undecided`.
    """
    on_lift = ~np.isnan(lift.lower)
    lower, upper = (np.where(on_lift, *ends) for ends in zip(lift, effect, strict=True))
    least_harm = np.where(higher_is_better, -upper, lower)
    most_harm = np.where(higher_is_better, -lower, upper)
    margin = np.where(on_lift, min_effect, 0.0)
    return np.select(
        [
            least_harm > margin,
            most_harm < -margin,
            np.where(on_lift, most_harm < tolerance, most_harm <= 0),
            ~(np.isfinite(lower) & np.isfinite(upper)) | clipped,
        ],
        ["regression", "improvement", "safe", "insufficient_data"],
        "undecided",
    )


def judge_objective(
    quantile: Interval, threshold: Floats, under: Bools, clipped: Bools | bool = False
) -> Verdicts:
    """A quantile that equals its threshold meets it."""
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
