"""The effect (arm - control) and the lift (arm / control - 1) between independent arms' quantiles.

Their intervals combine the two arms' intervals by the method of variance estimates recovery (MOVER,
Zou and Donner): on the values for the effect, and on their logarithms for the lift. Not knowing
where a quantile lies within its bin is not sampling error, so bin widths are added in full rather
than in quadrature.
"""

from dataclasses import dataclass
from typing import NamedTuple, Protocol, Self

import numpy as np
from scipy.special import ndtr

from streamq.arrays import Bools, Floats
from streamq.sketch.bins import MIN_VALUE
from streamq.stats.rank_bounds import Z95

_MAX_Z = 37.0
"""Beyond this a p-value underflows."""
_FEW_ROWS = 100


class Interval(NamedTuple):
    lower: Floats
    upper: Floats


class Arm(Protocol):
    """What a comparison needs from each arm. `Quantiles` documents the members."""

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


@dataclass(frozen=True, slots=True)
class Effects:
    """Each row of `arm` against the same row of `control`. A control of zero has no lift."""

    arm: Arm
    control: Arm

    @property
    def effect(self) -> Floats:
        return self.arm.estimate - self.control.estimate

    @property
    def effect_se(self) -> Floats:
        return np.hypot(self.arm.se, self.control.se)

    @property
    def lift(self) -> Floats:
        return self.effect / self._control_or_nan

    @property
    def lift_se(self) -> Floats:
        """By the delta method, √(se_a² + (a/c)² se_c²) / c: Equation 2 of Yao, Li and Lu."""
        return np.hypot(self.arm.se, (1 + self.lift) * self.control.se) / self._control_or_nan

    @property
    def clipped(self) -> Bools:
        """Whether either arm's quantile is outside the range that the bins cover."""
        return self.arm.clipped | self.control.clipped

    @np.errstate(all="ignore")
    def intervals(self, z: Floats | float = Z95) -> tuple[Interval, Interval]:
        """The intervals of the effect and of the lift, at the two-sided critical value `z`."""
        forward, reverse = _limits(self.arm, self.control, z), _limits(self.control, self.arm, z)
        # `0.0 - x` rather than `-x`, which would give -0.0.
        effect = Interval(_difference_lower(*forward), 0.0 - _difference_lower(*reverse))
        lower, upper = _ratio_lower(*forward) - 1, 1 / _ratio_lower(*reverse) - 1
        # A clipped quantile has no estimate, and so no lift, but its bin still bounds the lift.
        has_lift = ~np.isnan(self.arm.floor) & (self.control.ceiling >= MIN_VALUE)
        return effect, Interval(
            np.where(has_lift, np.where(np.isfinite(effect.lower), lower, -np.inf), np.nan),
            np.where(has_lift, np.where(np.isfinite(effect.upper), upper, np.inf), np.nan),
        )

    def p_value(self) -> Floats:
        """The two-sided p-value: the α at which one end of the effect's interval is zero."""
        z = np.where(np.isnan(self.effect), np.nan, 0.0)
        for x, y in ((self.arm, self.control), (self.control, self.arm)):
            if (above := x.floor > y.ceiling).any():
                z[above] = _z_at_zero(x.where(above), y.where(above))[:, 0]
        p_value: Floats = 2 * ndtr(-z)
        return p_value

    @property
    def _control_or_nan(self) -> Floats:
        return np.where(self.control.estimate >= MIN_VALUE, self.control.estimate, np.nan)


@np.errstate(all="ignore")
def joint_size(arm: Floats, control: Floats) -> Floats:
    """The total effective sample size of a 50/50 split whose effect has the same variance."""
    return 4 * arm * control / (arm + control)


def _z_at_zero(x: Arm, y: Arm) -> Floats:
    """The z at which the lower limit of x - y is zero, by bisection.

    The first z tried is 1.96, so the p-value is below 0.05 exactly when the 95% interval excludes
    zero. For a few rows the calls cost more than the work, so each makes three halvings at once.
    """
    significant = _difference_lower(*_limits(x, y, Z95)) > 0
    low, step = np.where(significant, Z95, 0.0), np.where(significant, _MAX_Z - Z95, Z95)
    halvings = 3 if len(low) <= _FEW_ROWS else 1
    for _ in range(15 // halvings):
        step = step / 2**halvings
        excludes_zero = (
            _difference_lower(*_limits(x, y, low + step * np.arange(1, 2**halvings))) > 0
        )
        low = low + step * excludes_zero.cumprod(axis=1).sum(axis=1, keepdims=True)
    return np.where(low > 0, low + step / 2, 0.0)


def _limits(x: Arm, y: Arm, z: Floats | float) -> tuple[Floats, Floats, Floats, Floats]:
    """The inputs to a lower limit of x - y or x / y: x's lower bounds and y's upper bounds."""
    return x.floor, x.lower(z), y.ceiling, y.upper(z)


@np.errstate(all="ignore")
def _difference_lower(x: Floats, x_lower: Floats, y: Floats, y_upper: Floats) -> Floats:
    """MOVER's lower limit of x - y."""
    return x - y - np.hypot(x - x_lower, y_upper - y)


def _ratio_lower(x: Floats, x_lower: Floats, y: Floats, y_upper: Floats) -> Floats:
    """MOVER's lower limit of x / y on the log scale, or x_lower / y_upper if a log is undefined."""
    on_logs = np.exp(_difference_lower(np.log(x), np.log(x_lower), np.log(y), np.log(y_upper)))
    return np.where((x_lower > 0) & (y > 0), on_logs, x_lower / y_upper)
