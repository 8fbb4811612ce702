"""Quantiles from noisy histograms, with intervals that allow for sampling and for the noise.

At each edge, the excess is the events under it less p of all events. It is zero at the true
quantile but for chance, so the interval spans every bin at which chance could explain it.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from streamq.analysis.privacy.grouped_mechanism import GROUPS, NoisySeries
from streamq.arrays import Bools, Floats
from streamq.stats.rank_bounds import Z95, student

_CLEAR_OF_NOISE = 4.0
"""A tail must hold this many deviations' worth of events, or empty bins could pass for it."""


class NoisyQuantile:
    """One quantile of one series. If the noise hides it, all is NaN or unbounded."""

    def __init__(self, series: NoisySeries, p: float) -> None:
        self.p = p
        self._layout = series.layout
        events, under = max(series.events, 1.0), series.under.sum(axis=0)
        self._excess = under - p * events
        noise, independent = series.noise_variance(p), events * p * (1 - p)
        # The spread of the groups holds the noise and the clustering. Since no user has over
        # `cap` events, clustering multiplies the variance of independent events by at most that.
        residuals = series.under - series.under[:, -1:] * under / events
        self._noise, self._worst_sampling = noise, series.cap * independent
        most = np.sqrt(noise + self._worst_sampling)
        measured = np.sqrt(GROUPS * residuals.var(axis=0, ddof=1))
        self._deviation = np.clip(measured, np.sqrt(noise + independent), most)
        rising = np.sort(self._excess)
        edge = int(np.searchsorted(rising, 0))
        self.hidden = bool(
            -self._excess[0] <= _CLEAR_OF_NOISE * most[:edge].max(initial=1)
            or self._excess[-1] <= _CLEAR_OF_NOISE * most[edge:].max(initial=1)
        )
        self.estimate = self.floor = self.ceiling = self.se = np.nan
        self.clipped = False
        if not self.hidden:
            self.floor, self.ceiling, self.clipped = self._bin(edge - 1)
            self.estimate = self._value(rising, 0)
            reach = Z95 * self._deviation[edge - 1 : edge + 1].max()
            self.se = (self._value(rising, reach) - self._value(rising, -reach)) / (2 * Z95)

    def lower(self, z: float = Z95) -> float:
        """The start of the bin before the first edge that may not be under the quantile."""
        edge = int(np.argmax(self._excess >= -self._reach(z)))
        return -np.inf if self.hidden or edge == 0 else self._bin(edge - 1)[0]

    def upper(self, z: float = Z95) -> float:
        """The end of the bin after the last edge that may not be over the quantile."""
        from_end = int(np.argmax((self._excess <= self._reach(z))[::-1]))
        last = len(self._excess) - 1
        return np.inf if self.hidden or from_end == 0 else self._bin(last - from_end)[1]

    def _reach(self, z: float) -> Floats:
        """How far chance can move the excess. The noise's variance is known, so it needs no t."""
        t = student(z, np.array(GROUPS - 1.0))
        most = np.sqrt(z**2 * self._noise + t**2 * self._worst_sampling)
        reach: Floats = np.minimum(t * self._deviation, most)
        return reach

    def _bin(self, index: int) -> tuple[float, float, bool]:
        layout, at = self._layout, np.array([index])
        return float(layout.lower(at)[0]), float(layout.upper(at)[0]), bool(layout.clipped(at)[0])

    def _value(self, rising: Floats, excess: float) -> float:
        """Where the sorted excess reaches `excess`, or NaN in a clipped bin."""
        edge = int(np.searchsorted(rising, excess))
        lower, upper, clipped = self._bin(edge - 1)
        fraction = (excess - rising[edge - 1]) / (rising[edge] - rising[edge - 1])
        return np.nan if clipped else float(lower + fraction * (upper - lower))


@dataclass(frozen=True, slots=True)
class NoisyQuantiles:
    """A column of quantiles, which is an `Arm` that `Effects` can compare."""

    column: NDArray[np.object_]

    @staticmethod
    def of(quantiles: Sequence[NoisyQuantile]) -> "NoisyQuantiles":
        return NoisyQuantiles(np.array(quantiles, object).reshape(-1, 1))

    @property
    def p(self) -> Floats:
        return self._each(lambda one, _: one.p)

    @property
    def estimate(self) -> Floats:
        return self._each(lambda one, _: one.estimate)

    @property
    def floor(self) -> Floats:
        return self._each(lambda one, _: one.floor)

    @property
    def ceiling(self) -> Floats:
        return self._each(lambda one, _: one.ceiling)

    @property
    def se(self) -> Floats:
        return self._each(lambda one, _: one.se)

    @property
    def clipped(self) -> Bools:
        return self._each(lambda one, _: one.clipped) > 0

    def lower(self, z: Floats | float = Z95) -> Floats:
        return self._each(NoisyQuantile.lower, z)

    def upper(self, z: Floats | float = Z95) -> Floats:
        return self._each(NoisyQuantile.upper, z)

    def where(self, chosen: Bools) -> "NoisyQuantiles":
        return NoisyQuantiles(self.column[chosen][:, None])

    def _each(self, read: Callable[[NoisyQuantile, float], float], z: Floats | float = 0) -> Floats:
        values: Floats = np.vectorize(read, otypes=[np.float64])(self.column, z)
        return values
