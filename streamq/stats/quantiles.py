"""Quantiles of clustered events: the estimate, its standard error and its interval.

The interval is not estimate ± z·se, which covers too rarely in tails with few events and on tied
values. It is a pair of order statistics, chosen for the effective sample size and rounded outward
to bin edges.

There are n events from K users, m is the effective sample size, and z is the two-sided normal
critical value for the error rate α.
"""

import math
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_ndtr

from streamq._kernels.kl_bound import kl_lower_bound
from streamq.arrays import Bools, Floats, Ints
from streamq.stats.clustering import clustering_at, degrees_of_freedom
from streamq.stats.hybrid_quantile import nearest_rank
from streamq.stats.rank_bounds import Z95, student
from streamq.stats.standard_error import standard_error
from streamq.stats.summary_batch import SummaryBatch

_MIN_USERS = math.ceil(-math.log2(0.025))
"""With fewer, no 95% interval is bounded."""


@dataclass(frozen=True, slots=True)
class Quantiles:
    """Estimates, with a row for each summary of `batch` and a column for each quantile."""

    batch: SummaryBatch
    p: Floats
    estimate: Floats
    floor: Floats
    ceiling: Floats
    """`floor` and `ceiling` bound the sample quantile: its bin's edges, or its exact value."""
    se: Floats
    """The standard error, or NaN where the data cannot tell."""
    size: Floats
    """The effective sample size m."""
    users: Floats
    """K, in one column."""
    freedom: Floats
    """The degrees of freedom of the variance estimate behind `size`, in one column."""

    def take(self, rows: Ints) -> "Quantiles":
        return Quantiles(self.batch.take(rows), *(array[rows] for array in self._arrays()))

    def where(self, chosen: Bools) -> "Quantiles":
        """The estimates where `chosen` is true, as one column."""
        arrays = (np.broadcast_to(array, chosen.shape)[chosen][:, None] for array in self._arrays())
        return Quantiles(self.batch.take(np.nonzero(chosen)[0]), *arrays)

    @property
    def clipped(self) -> Bools:
        """Whether the quantile is outside the layout's bounds, so that the bins only bound it."""
        return self.batch.find(nearest_rank(self.p, self.batch.events)).clipped

    def lower(self, z: Floats | float = Z95) -> Floats:
        """The interval's lower end, or minus infinity where the data cannot bound it."""
        rank, bounded = self._rank_from_end(self.p, z)
        end = self.batch.widen(self.batch.find(rank).lower, -1)
        return np.where(bounded, np.minimum(end, self.floor), -np.inf)

    def upper(self, z: Floats | float = Z95) -> Floats:
        """The interval's upper end, or infinity where the data cannot bound it."""
        rank, bounded = self._rank_from_end(1 - self.p, z)
        end = self.batch.widen(self.batch.find(self.batch.events + 1 - rank).upper, 1)
        return np.where(bounded, np.maximum(end, self.ceiling), np.inf)

    @np.errstate(all="ignore")
    def events_needed(self) -> Floats:
        """Roughly how many more events would make both ends of the 95% interval finite.

        It assumes that they come from new users like the present ones, so that n, m and K grow by
        one factor. That factor must meet both conditions of `_rank_from_end`. The result is rounded
        up to two significant digits.
        """
        events = self.batch.events
        size_needed = math.log(0.025) / np.log1p(-np.minimum(self.p, 1 - self.p))
        growth = np.maximum(size_needed / self.size, _MIN_USERS / self.users)
        growth = np.maximum(growth, 1)
        # Allow for Student's t at the grown sample, by at most a further factor of two.
        adjusted_size = self.size * (Z95 / student(Z95, (self.freedom + 1) * growth - 1)) ** 2
        growth = np.maximum(growth, np.minimum(size_needed / adjusted_size, 2 * growth))
        more = np.maximum(np.where(events > 0, events * (growth - 1), size_needed), 1)
        unit = 10 ** np.maximum(np.floor(np.log10(more)) - 1, 0)
        rounded: Floats = np.ceil(more / unit) * unit
        return rounded

    @property
    def limited_by_users(self) -> Bools:
        """Whether more events from the same users would do little to bound the interval."""
        events = self.batch.events
        return (events > self.users) & ((self.users < _MIN_USERS) | (2 * self.size < events))

    def tie_step(self) -> Floats:
        """Where the 95% interval is one tied value, the distance to the nearest other. Else NaN.

        A bin beside an occupied one is no sign of a tie, and the interval allows for its width.
        """
        found = self.batch.find(nearest_rank(self.p, self.batch.events))
        below, above = self.batch.find(found.before), self.batch.find(found.through + 1)
        first, last = found.before <= 0, found.through >= self.batch.events
        step = np.minimum(
            np.where(first, np.inf, found.lower - below.lower),
            np.where(last, np.inf, above.lower - found.lower),
        )
        apart = (first | (below.upper < found.lower)) & (last | (found.upper < above.lower))
        tied = apart & (self.lower() >= found.lower) & (self.upper() <= found.upper)
        return np.where(tied & np.isfinite(step) & ~found.clipped, step, np.nan)

    def _arrays(self) -> list[Floats]:
        return [getattr(self, field.name) for field in fields(self)[1:]]

    @np.errstate(all="ignore")
    def _rank_from_end(self, tail: Floats, z: Floats | float) -> tuple[Floats, Bools]:
        """The rank of one end of the interval, and whether that end is finite.

        The lower end has `tail` = p and counts ranks from the smallest value. The upper end has
        `tail` = 1 - p and counts from the largest. The rank is ⌊nq⌋, where q < `tail` solves
        2m KL(q, tail) = t² and t is Student's critical value for z.

        The end is finite if two probabilities are at most α/2: (1 - tail)^(m z²/t²), that no event
        falls in the tail, and 2^-K, that all users fall on a given side of the median.
        """
        t = student(z, self.freedom)
        divergence = t**2 / (2 * self.size)
        rank = np.floor(
            self.batch.events * kl_lower_bound(tail + np.zeros_like(divergence), divergence)
        )
        log_half_alpha = log_ndtr(-z)
        enough_events = self.size * (z / t) ** 2 * np.log1p(-tail) <= log_half_alpha
        return np.maximum(rank, 1), enough_events & (self.users * -math.log(2) <= log_half_alpha)


def estimate_quantiles(batch: SummaryBatch, p: ArrayLike, exact: Floats | None = None) -> Quantiles:
    """Estimate the quantiles at the levels `p` for each summary of `batch`.

    The estimate is the nearest-rank quantile, interpolated in its bin. Wherever `exact` is not NaN,
    it is a quantile of the raw values and is used instead.
    """
    levels = np.asarray(p, np.float64) + np.zeros_like(batch.events)
    rank = nearest_rank(levels, batch.events)
    found = batch.find(rank)
    values = [batch.value_at(rank - 0.5), found.lower, found.upper]
    exact_bin_width = np.zeros(levels.shape)
    if exact is not None:
        exact_bin_width = np.where(np.isnan(exact), 0, found.upper - found.lower)
        values = [np.where(np.isnan(exact), value, exact) for value in values]
    estimate, floor, ceiling = values[0], batch.widen(values[1], -1), batch.widen(values[2], 1)
    variance, size = clustering_at(batch, levels)
    se = standard_error(batch, levels, variance, size, exact_bin_width)
    freedom = degrees_of_freedom(batch)
    return Quantiles(batch, levels, estimate, floor, ceiling, se, size, batch.users, freedom)
