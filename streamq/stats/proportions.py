"""Intervals for a share of clustered events, and for the difference of two.

They are Clopper and Pearson's, at the effective sample size (Korn and Graubard), so they hold with
no failures at all. The two sides of a difference are combined by MOVER, as in `effects.py`.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv, ndtr

from streamq.arrays import Floats
from streamq.stats.effects import Interval
from streamq.stats.rank_bounds import Z95, student


class Proportions(NamedTuple):
    share: Floats
    """NaN where there are no events."""
    size: Floats
    """The effective sample size."""
    freedom: Floats
    """The degrees of freedom of the design effect behind `size`."""

    @property
    def se(self) -> Floats:
        """NaN at a share of 0 or 1, where the estimate would claim certainty."""
        with np.errstate(all="ignore"):
            se = np.sqrt(self.share * (1 - self.share) / self.size)
        return np.where((se > 0) & (self.freedom > 0), se, np.nan)

    @np.errstate(all="ignore")
    def interval(self, z: Floats | float = Z95) -> Interval:
        size = self.size * (z / student(z, self.freedom)) ** 2
        hits, misses, tail = size * self.share, size * (1 - self.share), ndtr(-z)
        lower = np.where(hits > 0, betaincinv(hits, misses + 1, tail), 0.0)
        upper = np.where(misses > 0, 1 - betaincinv(misses, hits + 1, tail), 1.0)
        return Interval(*(np.where(np.isnan(self.share), np.nan, end) for end in (lower, upper)))


def difference(
    arm: Proportions, control: Proportions, z: Floats | float, further: Floats | float = 0.0
) -> Interval:
    """The interval of arm minus control. `further` is the half-width of an independent error."""
    own, other, effect = arm.interval(z), control.interval(z), arm.share - control.share
    below = np.hypot(np.hypot(arm.share - own.lower, other.upper - control.share), further)
    above = np.hypot(np.hypot(own.upper - arm.share, control.share - other.lower), further)
    return Interval(effect - below, effect + above)
