"""How the quantiles of an arm differ from those of an independent control.

Intervals combine the two arms' own by MOVER (Zou and Donner): on values for the effect, and on
logarithms for the lift. What a bin hides is no random error, so it is added in full.
"""

from dataclasses import dataclass
from typing import Generic, NamedTuple, Protocol, Self, TypeVar

import numpy as np
from scipy.special import ndtr

from streamq.arrays import Bools, Floats
from streamq.sketch.bins import MIN_VALUE
from streamq.stats.quantiles import Quantiles
from streamq.stats.rank_bounds import Z95

_MAX_Z = 37.0
"""Beyond this a p-value underflows."""


class Interval(NamedTuple):
    lower: Floats
    upper: Floats


class Arm(Protocol):
    """What a comparison reads of either side, as `Quantiles` defines it."""

    @property
    def estimate(self) -> Floats: ...
    @property
    def floor(self) -> Floats: ...
    @property
    def ceiling(self) -> Floats: ...
    @property
    def se(self) -> Floats: ...
    @property
    def clipped(self) -> Bools: ...
    def lower(self, z: Floats | float, /) -> Floats: ...
    def upper(self, z: Floats | float, /) -> Floats: ...
    def where(self, chosen: Bools, /) -> Self: ...


_Arm = TypeVar("_Arm", bound=Arm)


@dataclass(frozen=True, slots=True)
class Effects(Generic[_Arm]):
    """Each row of `arm` against the same row of `control`. A control of zero has no lift."""

    arm: _Arm
    control: _Arm

    @property
    def effect(self) -> Floats:
        return self.arm.estimate - self.control.estimate

    @property
    def effect_se(self) -> Floats:
        return np.hypot(self.arm.se, self.control.se)

    @property
    def lift(self) -> Floats:
        return self.effect / self._divisor

    @property
    def lift_se(self) -> Floats:
        """Equation 2 of Yao, Li and Lu."""
        return np.hypot(self.arm.se, (1 + self.lift) * self.control.se) / self._divisor

    @property
    def clipped(self) -> Bools:
        """Whether either side is outside the bounds of the bins."""
        return self.arm.clipped | self.control.clipped

    @property
    def size(self: "Effects[Quantiles]") -> Floats:
        """The effective events of an even split that would be as informative as these two arms."""
        return 4 * self.arm.size * self.control.size / (self.arm.size + self.control.size)

    @np.errstate(all="ignore")
    def intervals(self, z: Floats | float = Z95) -> tuple[Interval, Interval]:
        """The intervals of the effect and of the lift."""
        rise, fall = _ends(self.arm, self.control, z), _ends(self.control, self.arm, z)
        effect = Interval(_least_difference(*rise), 0.0 - _least_difference(*fall))
        lower, upper = _least_ratio(*rise) - 1, 1 / _least_ratio(*fall) - 1
        # A clipped quantile has no estimate, and so no lift, but its bin still bounds the lift.
        known = ~np.isnan(self.arm.floor) & (self.control.ceiling >= MIN_VALUE)
        return effect, Interval(
            np.where(known, np.where(np.isfinite(effect.lower), lower, -np.inf), np.nan),
            np.where(known, np.where(np.isfinite(effect.upper), upper, np.inf), np.nan),
        )

    def p_value(self) -> Floats:
        """The α at which the effect's interval touches zero."""
        z = np.where(np.isnan(self.effect), np.nan, 0.0)
        for x, y in ((self.arm, self.control), (self.control, self.arm)):
            if (above := x.floor > y.ceiling).any():
                z[above] = _touching_z(x.where(above), y.where(above))[:, 0]
        p_value: Floats = 2 * ndtr(-z)
        return p_value

    @property
    def _divisor(self) -> Floats:
        return np.where(self.control.estimate >= MIN_VALUE, self.control.estimate, np.nan)


def _touching_z(x: Arm, y: Arm) -> Floats:
    """The z at which the interval of x - y comes down to zero, by bisection.

    The first cut is at 95%, so a p-value is under 0.05 just when that interval leaves out zero.
    """
    low, high, z = (np.full(x.floor.shape, start) for start in (0.0, _MAX_Z, Z95))
    for _ in range(16):
        apart = _least_difference(*_ends(x, y, z)) > 0
        low, high = np.where(apart, z, low), np.where(apart, high, z)
        z = (low + high) / 2
    return np.where(low > 0, z, 0.0)


def _ends(x: Arm, y: Arm, z: Floats | float) -> tuple[Floats, Floats, Floats, Floats]:
    """What bounds x - y or x / y from below."""
    return x.floor, x.lower(z), y.ceiling, y.upper(z)


@np.errstate(all="ignore")
def _least_difference(x: Floats, x_lower: Floats, y: Floats, y_upper: Floats) -> Floats:
    return x - y - np.hypot(x - x_lower, y_upper - y)


def _least_ratio(x: Floats, x_lower: Floats, y: Floats, y_upper: Floats) -> Floats:
    """Zero has no logarithm, so where it is involved each arm is taken at its worst."""
    on_logs = np.exp(_least_difference(np.log(x), np.log(x_lower), np.log(y), np.log(y_upper)))
    return np.where((x_lower > 0) & (y > 0), on_logs, x_lower / y_upper)
