"""A quantile's standard error: the published formula where it is sound, else another, else NaN.

The published formula is Algorithm 2 of Yao, Li and Lu, "Privacy-preserving Quantile Treatment
Effect Estimation for Randomized Controlled Trials". It takes the quantile function X to be a
straight line near p, which it is not on tied values, beside a gap or at a cap.

So it is checked against the spread: the standard deviation of X(q) when the share q varies about p
with the clustered variance V. That is Maritz and Jarrett's idea, and it assumes no shape for X.
Distances from p are counted in deviations, which are standard deviations of q.
"""

import numpy as np

from streamq.arrays import Bools, Floats
from streamq.stats.clustering import degrees_of_freedom
from streamq.stats.rank_bounds import Z95
from streamq.stats.summary_batch import SummaryBatch

_DEVIATIONS = np.array([-5, *np.linspace(-2.5, 2.5, 11), 5])
"""Where X is read. The first and last only look for a jump that the others would miss."""


def published_se(batch: SummaryBatch, p: Floats, variance: Floats) -> Floats:
    """√V times the slope of X, which is a central difference over p ± 1.96 √(p(1 - p) / n)."""
    n = batch.events
    with np.errstate(all="ignore"):
        half_width = Z95 * np.sqrt(p * (1 - p) / n)
        rise = batch.value_at((p + half_width) * n) - batch.value_at((p - half_width) * n)
        se: Floats = np.sqrt(variance) * (rise / (2 * half_width))
    return se


@np.errstate(all="ignore")
def standard_error(
    batch: SummaryBatch, p: Floats, variance: Floats, size: Floats, exact_bin_width: Floats
) -> Floats:
    """The published standard error if it is within a factor of two of the spread, else the spread.

    It is NaN where the data cannot tell. `variance` and `size` are those of `clustering_at`.
    `exact_bin_width` is the width of the estimate's bin if the estimate is of the raw values, whose
    movement within one bin the histogram does not show. Elsewhere it is zero.
    """
    values = _values_around(batch, p, variance)
    published, spread = published_se(batch, p, variance), _spread(values, 2.5)
    agree = (published <= 2 * spread) & (spread <= 2 * published)
    se = np.where(agree, published, spread)
    # A jump in X that lies this far out sets the true spread by its exact distance, which is
    # unknown. On a straight line the two ratios are 1.2 and 10.
    no_distant_jump = (spread <= 2 * _spread(values, 1.5)) & (
        values[..., -1] - values[..., 0] <= 100 * spread
    )
    known = _enough_data(batch, p, size, agree) & no_distant_jump & (exact_bin_width <= 5 * se)
    return np.where(known & ~np.isnan(variance), se, np.nan)


def _values_around(batch: SummaryBatch, p: Floats, variance: Floats) -> Floats:
    """X at each of `_DEVIATIONS` from `p`, along a new last axis.

    The steps are even in arcsin √q, which is nearly normal even in a tail, where q is skewed.
    """
    step = np.sqrt(variance / (4 * p * (1 - p)))
    angles = np.arcsin(np.sqrt(p))[..., None] + step[..., None] * _DEVIATIONS
    shares = np.sin(np.clip(angles, 0, np.pi / 2)) ** 2
    ranks = shares.reshape(len(p), p.shape[1] * len(_DEVIATIONS)) * batch.events
    return batch.value_at(np.nan_to_num(ranks)).reshape(shares.shape)


def _spread(values: Floats, deviations: float) -> Floats:
    """The standard deviation of `values` under normal weights, cut off at ± `deviations`."""
    inside = np.abs(_DEVIATIONS) <= deviations
    weights = np.exp(-(_DEVIATIONS[inside] ** 2) / 2)
    weights /= weights.sum()
    # Subtracting one of the values makes the spread of equal values exactly zero.
    offsets = values[..., inside] - values[..., len(_DEVIATIONS) // 2, None]
    mean, mean_square = ((offsets**power * weights).sum(axis=-1) for power in (1, 2))
    spread: Floats = np.sqrt(mean_square - mean**2)
    return spread


def _enough_data(batch: SummaryBatch, p: Floats, size: Floats, agree: Bools) -> Bools:
    """Whether V has four degrees of freedom and the nearer tail holds eight effective events.

    The effective size is cautious in a thin tail. So where the two standard errors `agree`, 30
    actual events are also enough, unless one user has over five times as many as the tail.
    """
    tail = np.minimum(p, 1 - p)
    many_events = tail * batch.events >= np.maximum(30, batch.heaviest / 5)
    enough: Bools = (degrees_of_freedom(batch) >= 4) & ((tail * size >= 8) | (agree & many_events))
    return enough
