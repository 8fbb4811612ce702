"""The ratio of two totals over independent users, by the methods that have a closed form.

User i has a numerator y and a denominator x, and the ratio is R = Σy / Σx. With K users, `t` below
is Student's quantile on K - 1 degrees of freedom. Callers pass two or more users and Σx ≠ 0.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from streamq.arrays import Floats


@dataclass(frozen=True, slots=True)
class RatioInterval:
    """One method's estimate and interval. An end that the data cannot bound is infinite."""

    estimate: float
    se: float | None = None
    lower: float = -math.inf
    upper: float = math.inf
    gap: tuple[float, float] | None = None
    """An open interval excluded from an otherwise unbounded set. Only Fieller's set has one."""

    def covers(self, ratio: float) -> bool:
        in_gap = self.gap is not None and self.gap[0] < ratio < self.gap[1]
        return self.lower <= ratio <= self.upper and not in_gap


def ratio_of_totals(y: Floats, x: Floats) -> float:
    return float(y.sum() / x.sum())


def t_interval(estimate: float, se: float, users: int, alpha: float) -> RatioInterval:
    """The estimate ± t·se."""
    margin = _t(users, alpha) * se
    return RatioInterval(estimate, se, estimate - margin, estimate + margin)


def delta(y: Floats, x: Floats, alpha: float) -> RatioInterval:
    """The delta method's interval, with se = sd(y - Rx) / (√K · |mean(x)|)."""
    ratio = ratio_of_totals(y, x)
    se = np.std(y - ratio * x, ddof=1) / math.sqrt(len(y)) / abs(x.mean())
    return t_interval(ratio, float(se), len(y), alpha)


def fieller(y: Floats, x: Floats, alpha: float) -> RatioInterval:
    """Fieller's confidence set: every r for which a t test does not reject mean(y - rx) = 0.

    Writing e = y - Rx and d = r - R avoids the cancellation error of the usual form. The set is
    a·d² + 2b·d - c ≤ 0 for a = mean(x)² - k·var(x), b = k·cov(e, x), c = k·var(e) and k = t²/K.
    It is bounded only if mean(x) differs significantly from zero (a > 0). Otherwise it is the whole
    line, the line with an interval removed (`gap`), or a half-line if a = 0.
    """
    ratio = ratio_of_totals(y, x)
    scaled = np.cov(y - ratio * x, x) * _t(len(y), alpha) ** 2 / len(y)
    a, b, c = float(x.mean() ** 2 - scaled[1, 1]), float(scaled[0, 1]), float(scaled[0, 0])
    if a <= 0 and b * b + a * c <= 0:
        return RatioInterval(ratio)
    if a == 0:
        end = ratio + c / (2 * b)
        return RatioInterval(ratio, upper=end) if b > 0 else RatioInterval(ratio, lower=end)
    low, high = sorted(ratio + (sign * math.sqrt(b * b + a * c) - b) / a for sign in (-1, 1))
    return RatioInterval(ratio, None, low, high) if a > 0 else RatioInterval(ratio, gap=(low, high))


def leave_one_out(y: Floats, x: Floats) -> Floats | None:
    """The change in R when each user is left out, or None if that makes a denominator zero."""
    x_without = x.sum() - x
    if not x_without.all():
        return None
    changes: Floats = (ratio_of_totals(y, x) * x - y) / x_without
    return changes


def jackknife(y: Floats, x: Floats, alpha: float) -> RatioInterval:
    """Quenouille's bias-corrected estimate, ± t times Tukey's standard error."""
    ratio, users = ratio_of_totals(y, x), len(y)
    changes = leave_one_out(y, x)
    if changes is None:
        return RatioInterval(ratio)
    bias = (users - 1) * float(changes.mean())
    return t_interval(ratio - bias, math.sqrt((users - 1) * changes.var()), users, alpha)


def lift(arm: RatioInterval, control: RatioInterval) -> RatioInterval:
    """The lift a / c - 1, for the arm's ratio a and an independent, positive control ratio c.

    The interval is Fieller's, with each variance replaced by the squared distance from that ratio
    to the relevant end of its own interval (MOVER). So it keeps the skew of those intervals and,
    unlike MOVER on logarithms, allows ends that are zero or negative.
    """
    a, c = arm.estimate, control.estimate

    def end(sign: int, a_end: float, c_end: float) -> float:
        """The lower (`sign` -1) or upper (+1) root r of (a - rc)² = var_a + r² var_c."""
        var_a, var_c = (a - a_end) ** 2, (c - c_end) ** 2
        if not math.isfinite(var_a + var_c):
            return sign * math.inf
        leading = c * c - var_c
        radical = math.sqrt(max(var_a * leading + var_c * a * a, 0))
        if sign < 0 < a_end:  # The same root, rationalized so that it holds for leading ≤ 0 too.
            return (a * a - var_a) / (a * c + radical)
        return (a * c + sign * radical) / leading if leading > 0 else sign * math.inf

    # A positive quotient falls as its divisor grows, and a negative one rises.
    lower = end(-1, arm.lower, control.upper if arm.lower > 0 else control.lower)
    upper = end(1, arm.upper, control.lower if arm.upper > 0 else control.upper)
    return RatioInterval(a / c - 1, None, lower - 1, upper - 1)


def _t(users: int, alpha: float) -> float:
    return -float(stdtrit(users - 1, alpha / 2))
