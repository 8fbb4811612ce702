"""The cluster bootstrap of a quantile: resample whole users, and add up their histograms.

It shares no variance formula with the delta method, which makes it a check on that method.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from streamq._kernels.constants import COUNT_BITS, MAX_COUNT
from streamq.arrays import Floats, Ints
from streamq.sketch.bins import Layout
from streamq.sketch.cells import Cells

MAX_UNITS = 20_000
"""With more users than this, users are pooled into this many random groups for resampling."""

_BATCH_SIZE = 32
"""The number of resamples drawn at a time."""


class Draws(NamedTuple):
    """A statistic in each resample, with the least and greatest values that the bins allow.

    For a quantile, `floor` and `ceiling` are its bin's edges and `value` is interpolated.
    """

    value: Floats
    floor: Floats
    ceiling: Floats


def random_groups(users: int, rng: np.random.Generator) -> Ints:
    """The resampling unit (group) of each user. Group sizes differ by at most one user."""
    return rng.permutation(users) % MAX_UNITS


def resample_quantiles(
    cells: Cells,
    layout: Layout,
    quantiles: Sequence[float],
    resamples: int,
    rng: np.random.Generator,
    *,
    independent: bool = False,
) -> list[Draws]:
    """The bootstrap distribution of each of `quantiles`, from `resamples` resamples of `cells`.

    Whole users are drawn with replacement, or single events if `independent` is set.
    """
    bins, rows = np.unique(cells.packed >> COUNT_BITS, return_inverse=True)
    counts = (cells.packed & MAX_COUNT).astype(np.float64)
    batches = [min(_BATCH_SIZE, resamples - done) for done in range(0, resamples, _BATCH_SIZE)]
    if independent:
        histogram = np.bincount(rows, counts)
        events = int(histogram.sum())
        histograms = (rng.multinomial(events, histogram / events, size) for size in batches)
    else:
        # Users are ranked by hash, so that the draws do not depend on the order of the events.
        unit = np.empty(len(cells.users), np.int64)
        unit[np.argsort(cells.users)] = random_groups(len(unit), rng)
        by_unit = sparse.csr_array((counts, (rows, np.repeat(unit, np.diff(cells.starts)))))
        histograms = ((by_unit @ _weights(by_unit.shape[1], size, rng)).T for size in batches)
    located = [_locate(one, quantiles) for batch in histograms for one in batch]
    position, fraction = (np.array(part).T for part in zip(*located, strict=True))
    floor, ceiling = layout.lower(bins)[position], layout.upper(bins)[position]
    value = floor + fraction * np.where(layout.clipped(bins)[position], np.nan, ceiling - floor)
    return [Draws(*parts) for parts in zip(value, floor, ceiling, strict=True)]


def lift_draws(arm: Draws, control: Draws) -> Draws:
    """The lift, arm / control - 1, in each pair of resamples."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return Draws(
            arm.value / control.value - 1,
            np.nan_to_num(arm.floor / control.ceiling - 1, nan=-1, posinf=np.inf),
            np.nan_to_num(arm.ceiling / control.floor - 1, nan=np.inf, posinf=np.inf),
        )


def percentile_interval(draws: Draws, alpha: float) -> tuple[float, float]:
    """The two-sided 1 - `alpha` percentile interval, rounded outward to bin edges."""
    lower = np.quantile(draws.floor, alpha / 2, method="lower")
    return float(lower), float(np.quantile(draws.ceiling, 1 - alpha / 2, method="higher"))


def _weights(units: int, resamples: int, rng: np.random.Generator) -> Floats:
    """How many times each unit is drawn, with a column for each resample."""
    drawn = (rng.integers(units, size=units) for _ in range(resamples))
    return np.stack([np.bincount(one, minlength=units) for one in drawn], axis=1, dtype=np.float64)


def _locate(histogram: Floats | Ints, quantiles: Sequence[float]) -> tuple[Ints, Floats]:
    """The bin that holds each quantile's nearest rank, and the fraction of the way through it.

    The i-th of a bin's c events is placed at the fraction (i - 0.5) / c.
    """
    cumulative = np.cumsum(histogram)
    # The factor keeps rounding error from raising a whole-number product to the next rank.
    ranks = np.ceil(np.multiply(quantiles, cumulative[-1]) * (1 - 1e-15))
    position = np.searchsorted(cumulative, ranks)
    return position, 1 - (cumulative[position] - ranks + 0.5) / histogram[position]
