"""Quantiles of clustered events: the estimate, its standard error and its interval.

The standard error is Algorithm 2 of Yao, Li and Lu, "Privacy-preserving Quantile Treatment Effect
Estimation for Randomized Controlled Trials". The interval is not built from it, since that fails in
thin tails and on tied values. It is a pair of order statistics, chosen for the effective sample
size and rounded outward to bin edges.
"""

import math
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_ndtr

from streamq._kernels.kl_bound import least_share
from streamq.arrays import Bools, Floats, Ints
from streamq.stats.clustering import clustering_at, degrees_of_freedom
from streamq.stats.hybrid_quantile import nearest_rank
from streamq.stats.rank_bounds import Z95, student
from streamq.stats.summary_batch import SummaryBatch


@dataclass(frozen=True, slots=True)
class Quantiles:
    """Estimates, with a row for each summary of `batch` and a column for each quantile."""

    batch: SummaryBatch
    p: Floats
    estimate: Floats
    floor: Floats
    ceiling: Floats
    """The sample's own quantile is between these, which differ as far as its bin hides it."""
    se: Floats
    size: Floats
    """The effective number of events."""
    users: Floats
    freedom: Floats
    """A column each: the users, and the degrees of freedom with which they measure `size`."""

    def take(self, rows: Ints) -> "Quantiles":
        return Quantiles(self.batch.take(rows), *(array[rows] for array in self._arrays()))

    def where(self, chosen: Bools) -> "Quantiles":
        """The chosen estimates, in one column."""
        arrays = (np.broadcast_to(array, chosen.shape)[chosen][:, None] for array in self._arrays())
        return Quantiles(self.batch.take(np.nonzero(chosen)[0]), *arrays)

    @property
    def clipped(self) -> Bools:
        """Whether the quantile is outside the layout's bounds, so that the bins only bound it."""
        return self.batch.find(nearest_rank(self.p, self.batch.events)).clipped

    def lower(self, z: Floats | float = Z95) -> Floats:
        """The interval's lower end, or minus infinity where the data cannot bound it."""
        rank, bounded = self._rank_from_end(self.p, z)
        return np.where(bounded, np.minimum(self.batch.find(rank).lower, self.floor), -np.inf)

    def upper(self, z: Floats | float = Z95) -> Floats:
        """The interval's upper end, or infinity where the data cannot bound it."""
        rank, bounded = self._rank_from_end(1 - self.p, z)
        found = self.batch.find(self.batch.events + 1 - rank)
        return np.where(bounded, np.maximum(found.upper, self.ceiling), np.inf)

    @np.errstate(all="ignore")
    def events_needed(self) -> Floats:
        """Roughly how many more events, from new users like these, bound the 95% interval."""
        events = self.batch.events
        needed = math.log(0.025) / np.log1p(-np.minimum(self.p, 1 - self.p))
        growth = np.maximum(needed / self.size, math.ceil(-math.log2(0.025)) / self.users)
        growth = np.maximum(growth, 1)
        size = self.size * (Z95 / student(Z95, (self.freedom + 1) * growth - 1)) ** 2
        growth = np.maximum(growth, np.minimum(needed / size, 2 * growth))
        more = np.maximum(np.where(events > 0, events * (growth - 1), needed), 1)
        unit = 10 ** np.maximum(np.floor(np.log10(more)) - 1, 0)
        rounded: Floats = np.ceil(more / unit) * unit
        return rounded

    def _arrays(self) -> list[Floats]:
        return [getattr(self, field.name) for field in fields(self)[1:]]

    @np.errstate(all="ignore")
    def _rank_from_end(self, beyond: Floats, z: Floats | float) -> tuple[Floats, Bools]:
        """The interval's rank, counted from the end that has the share `beyond` of the events.

        No rank will do if all m events could well have fallen short of the quantile, or if there
        are too few users to bound even the median user.
        """
        t = student(z, self.freedom)
        rank = np.floor(self.batch.events * least_share(beyond, t**2 / (2 * self.size)))
        log_tail = log_ndtr(-z)
        enough_events = self.size * (z / t) ** 2 * np.log1p(-beyond) <= log_tail
        return np.maximum(rank, 1), enough_events & (self.users * -math.log(2) <= log_tail)


def estimate_quantiles(batch: SummaryBatch, p: ArrayLike, exact: Floats | None = None) -> Quantiles:
    """The nearest-rank quantiles of each summary, except where `exact` has a number instead."""
    levels = np.asarray(p, np.float64) + np.zeros_like(batch.events)
    rank = nearest_rank(levels, batch.events)
    found = batch.find(rank)
    values = [batch.value_at(rank - 0.5), found.lower, found.upper]
    if exact is not None:
        values = [np.where(np.isnan(exact), value, exact) for value in values]
    estimate, floor, ceiling = values
    variance, size = clustering_at(batch, levels)
    se = np.sqrt(variance) * _slope(batch, levels)
    freedom = degrees_of_freedom(batch)
    return Quantiles(batch, levels, estimate, floor, ceiling, se, size, batch.users, freedom)


@np.errstate(all="ignore")
def _slope(batch: SummaryBatch, p: Floats) -> Floats:
    """Of the quantile function, across the 95% interval that independent events would have."""
    n = batch.events
    reach = Z95 * np.sqrt(p * (1 - p) / n)
    rise = batch.value_at((p + reach) * n) - batch.value_at((p - reach) * n)
    slope: Floats = rise / (2 * reach)
    return slope
