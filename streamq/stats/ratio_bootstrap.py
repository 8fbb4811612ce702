"""Bootstrap intervals for the ratio of two totals, Σy / Σx, resampling whole users.

A resample whose denominator is zero has an infinite ratio. Such resamples count in percentiles, so
enough of them make an end unbounded, but they are left out of means and standard deviations.
"""

import math
import warnings

import numpy as np
from scipy import stats
from scipy.special import ndtr, ndtri

from streamq.arrays import Floats
from streamq.stats.cluster_bootstrap import MAX_UNITS, random_groups
from streamq.stats.ratio import RatioInterval, leave_one_out, ratio_of_totals, t_interval

_BATCH_NUMBERS = 500_000


def bootstraps(
    y: Floats, x: Floats, alpha: float, resamples: int, rng: np.random.Generator
) -> dict[str, RatioInterval]:
    """The standard, percentile, BCa and Bayesian 1 - `alpha` intervals, by name.

    `y` and `x` have one total for each user. The first three methods share the same resamples.
    """
    ratio = ratio_of_totals(y, x)
    if len(y) > MAX_UNITS:
        group = random_groups(len(y), rng)
        y, x = np.bincount(group, y).astype(float), np.bincount(group, x).astype(float)
    draws = _resampled_ratios(y, x, resamples, rng)
    tails = np.array([alpha / 2, 1 - alpha / 2])
    return {
        "standard": _standard(ratio, draws, len(y), alpha),
        "percentile": _percentiles(ratio, draws, tails),
        "bca": _percentiles(ratio, draws, _bca_levels(ratio, draws, leave_one_out(y, x), tails)),
        "bayesian": _percentiles(ratio, _reweighted_ratios(y, x, resamples, rng), tails),
    }


def _resampled_ratios(y: Floats, x: Floats, resamples: int, rng: np.random.Generator) -> Floats:
    """The ratio in each resample of the users, without those where it is 0 / 0."""
    with warnings.catch_warnings(), np.errstate(divide="ignore", invalid="ignore"):
        warnings.simplefilter("ignore", stats.DegenerateDataWarning)
        draws: Floats = stats.bootstrap(
            (y, x),
            lambda y, x, axis: y.sum(axis) / x.sum(axis),
            n_resamples=resamples,
            batch=_resamples_per_batch(len(y)),
            paired=True,
            vectorized=True,
            method="percentile",
            rng=rng,
        ).bootstrap_distribution
    return draws[~np.isnan(draws)]


def _reweighted_ratios(y: Floats, x: Floats, resamples: int, rng: np.random.Generator) -> Floats:
    """The ratio in each draw of Rubin's Bayesian bootstrap.

    Flat Dirichlet weights are exponential variates divided by their sum, which cancels in a ratio.
    """
    draws, batch = [], _resamples_per_batch(len(y))
    for done in range(0, resamples, batch):
        weights = rng.standard_exponential((min(batch, resamples - done), len(y)))
        draws.append(np.einsum("ru,u", weights, y) / np.einsum("ru,u", weights, x))
    return np.concatenate(draws)


def _resamples_per_batch(users: int) -> int:
    return max(1, _BATCH_NUMBERS // users)


def _standard(ratio: float, draws: Floats, users: int, alpha: float) -> RatioInterval:
    """The ratio minus its bootstrap bias estimate, ± t times the bootstrap standard error.

    It is unbounded if more than α/2 of the resamples are infinite.
    """
    finite = draws[np.isfinite(draws)]
    estimate = 2 * ratio - float(finite.mean())
    if len(finite) < (1 - alpha / 2) * len(draws):
        return RatioInterval(ratio)
    return t_interval(estimate, float(finite.std(ddof=1)), users, alpha)


def _bca_levels(
    ratio: float, draws: Floats, changes: Floats | None, tails: Floats
) -> Floats | None:
    """Efron's bias-corrected and accelerated percentile levels, or None where they do not exist.

    SciPy has BCa, but its jackknife takes O(K²) time for K users. For a ratio, O(K) is enough.
    """
    share_below = (np.mean(draws < ratio) + np.mean(draws <= ratio)) / 2
    if changes is None or not 0 < share_below < 1:
        return None
    influence = changes.mean() - changes
    scale = np.sum(influence**2) ** 1.5
    acceleration = np.sum(influence**3) / (6 * scale) if scale else 0.0
    z = ndtri(share_below) + ndtri(tails)
    if (acceleration * z >= 1).any():
        return None
    levels: Floats = ndtr(ndtri(share_below) + z / (1 - acceleration * z))
    return levels


def _percentiles(ratio: float, draws: Floats, levels: Floats | None) -> RatioInterval:
    """The interval between the quantiles of `draws` at `levels`, or unbounded without levels."""
    if levels is None:
        return RatioInterval(ratio)
    with np.errstate(invalid="ignore"):  # Interpolating next to an infinite draw gives NaN.
        lower, upper = map(float, np.quantile(draws, levels))
    return RatioInterval(
        ratio,
        float(draws[np.isfinite(draws)].std(ddof=1)),
        lower if math.isfinite(lower) else -math.inf,
        upper if math.isfinite(upper) else math.inf,
    )
