"""An arm's quantiles, with a further uncertainty that more events would not reduce.

An arm's hosts may be slower than the control's, or the two may have run at different times. Either
multiplies all the arm's values by one unknown factor. The logarithm of that factor is taken as
Student's t, and is added in quadrature to the sampling error.
"""

import math
from dataclasses import dataclass

import numpy as np

from streamq.arrays import Bools, Floats
from streamq.stats.quantiles import Quantiles
from streamq.stats.rank_bounds import student


@dataclass(frozen=True, slots=True)
class Widened:
    """It has the members of `Quantiles` that a comparison needs."""

    quantiles: Quantiles
    variance: Floats
    """The variance of the factor's logarithm."""
    freedom: Floats
    max_z: float = math.inf
    """The factor is drawn once, so its critical value need not grow with the number of looks."""

    @property
    def estimate(self) -> Floats:
        return self.quantiles.estimate

    @property
    def floor(self) -> Floats:
        return self.quantiles.floor

    @property
    def ceiling(self) -> Floats:
        return self.quantiles.ceiling

    @property
    def clipped(self) -> Bools:
        return self.quantiles.clipped

    @property
    def se(self) -> Floats:
        with np.errstate(invalid="ignore"):
            return np.hypot(self.quantiles.se, self.estimate * np.sqrt(self.variance))

    def lower(self, z: Floats | float) -> Floats:
        return self._widen(self.floor, self.quantiles.lower(z), z, -1)

    def upper(self, z: Floats | float) -> Floats:
        return self._widen(self.ceiling, self.quantiles.upper(z), z, 1)

    def where(self, chosen: Bools) -> "Widened":
        variance, freedom = (one[chosen][:, None] for one in (self.variance, self.freedom))
        return Widened(self.quantiles.where(chosen), variance, freedom, self.max_z)

    def half_width(self, z: Floats | float) -> Floats:
        """That of the factor's own interval, in logarithms."""
        half_width: Floats = student(np.minimum(z, self.max_z), self.freedom) * self.variance**0.5
        return half_width

    @np.errstate(all="ignore")
    def _widen(self, edge: Floats, end: Floats, z: Floats | float, direction: int) -> Floats:
        if not self.variance.any():
            return end
        widened = edge * np.exp(direction * np.hypot(np.log(end / edge), self.half_width(z)))
        return np.where((self.variance > 0) & (end > 0) & (edge > 0), widened, end)
