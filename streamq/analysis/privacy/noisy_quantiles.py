"""Estimates quantiles from noisy histograms, with intervals that cover sampling error and noise.

The excess at a bin edge is the number of events below it minus p times the number of all events. At
the true quantile it is zero apart from random error, so the interval spans every bin where random
error could explain the excess.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from streamq.analysis.privacy.grouped_mechanism import GROUPS, NoisySeries
from streamq.arrays import Bools, Floats
from streamq.stats.rank_bounds import Z95, student

_MIN_TAIL_DEVIATIONS = 4.0
"""A tail's count must exceed this many standard deviations, or it could be noise in empty bins."""


class NoisyQuantile:
    """One quantile of one noisy series.

    If the noise is too large to locate it, `hidden` is set, the estimates are NaN and the interval
    is unbounded.
    """

    def __init__(self, series: NoisySeries, p: float) -> None:
        self.p = p
        self._layout = series.layout
        events, cumulative = max(series.events, 1.0), series.cumulative.sum(axis=0)
        self._excess = cumulative - p * events
        noise, independent = series.noise_variance(p), events * p * (1 - p)
        # The variance between the groups measures both the noise and the clustering by user. No
        # user has over `cap` events, so clustering multiplies the variance by at most `cap`.
        residuals = series.cumulative - series.cumulative[:, -1:] * cumulative / events
        self._noise_variance, self._max_sampling_variance = noise, series.cap * independent
        maximum = np.sqrt(noise + self._max_sampling_variance)
        measured = np.sqrt(GROUPS * residuals.var(axis=0, ddof=1))
        self._deviation = np.clip(measured, np.sqrt(noise + independent), maximum)
        sorted_excess = np.sort(self._excess)
        edge = int(np.searchsorted(sorted_excess, 0))
        self.hidden = bool(
            -self._excess[0] <= _MIN_TAIL_DEVIATIONS * maximum[:edge].max(initial=1)
            or self._excess[-1] <= _MIN_TAIL_DEVIATIONS * maximum[edge:].max(initial=1)
        )
        self.estimate = self.floor = self.ceiling = self.se = np.nan
        self.clipped = False
        if not self.hidden:
            self.floor, self.ceiling, self.clipped = self._bin(edge - 1)
            self.estimate = self._interpolate(sorted_excess, 0)
            margin = Z95 * self._deviation[edge - 1 : edge + 1].max()
            self.se = (
                self._interpolate(sorted_excess, margin) - self._interpolate(sorted_excess, -margin)
            ) / (2 * Z95)

    def lower(self, z: float = Z95) -> float:
        """Return the start of the bin before the first edge not clearly below the quantile."""
        edge = int(np.argmax(self._excess >= -self._margin(z)))
        return -np.inf if self.hidden or edge == 0 else self._bin(edge - 1)[0]

    def upper(self, z: float = Z95) -> float:
        """Return the end of the bin after the last edge not clearly above the quantile."""
        from_end = int(np.argmax((self._excess <= self._margin(z))[::-1]))
        last = len(self._excess) - 1
        return np.inf if self.hidden or from_end == 0 else self._bin(last - from_end)[1]

    def _margin(self, z: float) -> Floats:
        """Return the margin of error of the excess at each edge.

        The variance of the noise is known, so its part uses z and not Student's t.
        """
        t = student(z, np.array(GROUPS - 1.0))
        maximum = np.sqrt(z**2 * self._noise_variance + t**2 * self._max_sampling_variance)
        margin: Floats = np.minimum(t * self._deviation, maximum)
        return margin

    def _bin(self, index: int) -> tuple[float, float, bool]:
        layout, indices = self._layout, np.array([index])
        return (
            float(layout.lower(indices)[0]),
            float(layout.upper(indices)[0]),
            bool(layout.clipped(indices)[0]),
        )

    def _interpolate(self, sorted_excess: Floats, excess: float) -> float:
        """Return the value at which the sorted excess reaches `excess`; NaN in a clipped bin."""
        edge = int(np.searchsorted(sorted_excess, excess))
        lower, upper, clipped = self._bin(edge - 1)
        fraction = (excess - sorted_excess[edge - 1]) / (
            sorted_excess[edge] - sorted_excess[edge - 1]
        )
        return np.nan if clipped else float(lower + fraction * (upper - lower))


@dataclass(frozen=True, slots=True)
class NoisyQuantiles:
    """A column of noisy quantiles, with the array interface that `Effects` needs of each arm."""

    column: NDArray[np.object_]

    @staticmethod
    def from_list(quantiles: Sequence[NoisyQuantile]) -> "NoisyQuantiles":
        return NoisyQuantiles(np.array(quantiles, object).reshape(-1, 1))

    @property
    def p(self) -> Floats:
        return self._map(lambda quantile, _: quantile.p)

    @property
    def estimate(self) -> Floats:
        return self._map(lambda quantile, _: quantile.estimate)

    @property
    def floor(self) -> Floats:
        return self._map(lambda quantile, _: quantile.floor)

    @property
    def ceiling(self) -> Floats:
        return self._map(lambda quantile, _: quantile.ceiling)

    @property
    def se(self) -> Floats:
        return self._map(lambda quantile, _: quantile.se)

    @property
    def clipped(self) -> Bools:
        return self._map(lambda quantile, _: quantile.clipped) > 0

    def lower(self, z: Floats | float = Z95) -> Floats:
        return self._map(NoisyQuantile.lower, z)

    def upper(self, z: Floats | float = Z95) -> Floats:
        return self._map(NoisyQuantile.upper, z)

    def where(self, chosen: Bools) -> "NoisyQuantiles":
        return NoisyQuantiles(self.column[chosen][:, None])

    def _map(self, read: Callable[[NoisyQuantile, float], float], z: Floats | float = 0) -> Floats:
        values: Floats = np.vectorize(read, otypes=[np.float64])(self.column, z)
        return values
