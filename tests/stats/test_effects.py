"""Comparisons and verdicts, on arms simple enough to work by hand."""

import math
from dataclasses import astuple, dataclass

import numpy as np
import pytest
from numpy import inf, nan
from scipy import stats

from streamq.sketch.bins import MIN_VALUE
from streamq.stats.effects import Effects, Interval, joint_size
from streamq.stats.verdicts import judge_change, judge_objective


@dataclass
class NormalArm:
    """Its interval reaches z standard errors past its bin, and those may differ by side."""

    estimate: np.ndarray
    floor: np.ndarray
    ceiling: np.ndarray
    se: np.ndarray
    se_above: np.ndarray

    @property
    def clipped(self):
        return np.isnan(self.estimate)

    def lower(self, z):
        return self.floor - z * self.se

    def upper(self, z):
        return self.ceiling + z * self.se_above

    def where(self, chosen):
        return NormalArm(*(array[chosen][:, None] for array in astuple(self)))


def arm(estimate, se, se_above=None, *, edges=None):
    fields = estimate, *(edges or (estimate, estimate)), se, se if se_above is None else se_above
    return NormalArm(*(np.full((1, 1), float(field)) for field in fields))


def intervals(one, control):
    """The lower and upper ends of the effect, then of the lift, at z = 1."""
    return np.ravel(Effects(one, control).intervals(1.0))


def test_the_effect_the_lift_and_their_errors():
    found = Effects(arm(150, 8), arm(100, 4))
    assert (found.effect, found.lift) == (50, 0.5)
    assert found.effect_se == pytest.approx(math.sqrt(8**2 + 4**2))
    assert found.lift_se == pytest.approx(0.1)  # √(8² + (1.5 × 4)²) / 100


def test_the_default_interval_of_normal_arms_is_the_two_sided_95_percent_one():
    effect, _ = Effects(arm(150, 3), arm(100, 4)).intervals()
    assert np.ravel(effect) == pytest.approx(stats.norm.interval(0.95, 50, 5))


def test_errors_add_in_quadrature_by_side_and_bin_widths_add_in_full():
    found = intervals(arm(150, 3, 5, edges=(148, 151)), arm(100, 12, 4, edges=(99, 103)))
    least = 148 / 103 / math.exp(math.hypot(math.log(148 / 145), math.log(107 / 103)))
    greatest = 151 / 99 * math.exp(math.hypot(math.log(156 / 151), math.log(99 / 87)))
    assert found == pytest.approx([148 - 103 - 5, 151 - 99 + 13, least - 1, greatest - 1])


def test_the_lift_does_not_depend_on_the_unit():
    small, large = (intervals(arm(3 * u, u / 2), arm(2 * u, u / 4))[2:] for u in (0.001, 1000))
    assert small == pytest.approx(large)


@pytest.mark.parametrize(
    ("one", "control", "lift"),
    [
        (arm(0, 0, 2), arm(10, 2), [-1, 2 / 8 - 1]),
        (arm(4, 4, 0), arm(10, 0), [-1, -0.6]),
        (arm(5, 0), arm(10, 10, 0), [-0.5, inf]),
        (arm(5, 0, inf), arm(10, 0), [-0.5, inf]),
        (arm(5, inf, 0), arm(10, 0), [-inf, -0.5]),
        (arm(5, 0), arm(10, inf), [-inf, inf]),
        (arm(nan, 0, edges=(20, inf)), arm(10, 0), [1, inf]),
        (arm(nan, 0, edges=(20, 40)), arm(nan, 0, edges=(0, 10)), [1, inf]),
        (arm(5, 1), arm(0, 0, 1), [nan, nan]),
        (arm(nan, nan), arm(10, 1), [nan, nan]),
        (arm(5, 1), arm(nan, nan), [nan, nan]),
    ],
)
def test_the_lift_with_zero_unbounded_clipped_and_empty_arms(one, control, lift):
    assert intervals(one, control)[2:] == pytest.approx(lift, nan_ok=True)


def test_only_a_control_of_zero_has_no_lift():
    assert np.isnan(Effects(arm(5, 1), arm(0, 0)).lift)
    least = arm(MIN_VALUE, 0)
    assert Effects(least, least).lift == 0
    assert intervals(least, least).tolist() == [0, 0, 0, 0]
    assert not np.signbit(intervals(least, least)).any()  # Or it would print as -0.


def test_a_comparison_is_clipped_if_either_arm_is():
    arms = arm(5, 1), arm(nan, 0, edges=(20, inf))
    assert [Effects(x, y).clipped for x in arms for y in arms] == [False, True, True, True]


@pytest.mark.parametrize(("sizes", "total"), [((500, 500), 1000), ((950, 50), 190)])
def test_an_uneven_split_is_worth_a_smaller_even_one(sizes, total):
    """Both have the same variance: 1/950 + 1/50 = 1/95 + 1/95."""
    assert joint_size(*sizes) == total


@pytest.mark.parametrize("z", [0, 0.3, -1, 1.959, 1.961, -4, 30])
def test_the_p_value_of_normal_arms_is_that_of_the_two_sided_z_test(z):
    p_value = Effects(arm(1000 + 5 * z, 3), arm(1000, 4)).p_value()
    assert stats.norm.isf(p_value / 2) == pytest.approx(abs(z), abs=1e-3)


@pytest.mark.parametrize("excess", [-1e-9, 1e-9])
def test_the_p_value_agrees_with_the_95_percent_interval_however_close_the_call(excess):
    effects = Effects(arm(100 + stats.norm.isf(0.025) + excess, 1), arm(100, 0))
    assert (effects.p_value() < 0.05) == (effects.intervals()[0].lower > 0) == (excess > 0)


def test_p_values_at_the_extremes():
    assert Effects(arm(200, inf), arm(100, 1)).p_value() == 1
    assert Effects(arm(104, 0, edges=(100, 105)), arm(96, 0, edges=(95, 100))).p_value() == 1
    assert 0 < Effects(arm(200, 0), arm(100, 0)).p_value() < 1e-290
    assert np.isnan(Effects(arm(nan, nan), arm(100, 1)).p_value())


def interval(lower, upper):
    return Interval(np.array([lower], float), np.array([upper], float))


def judge(effect, lift, **options):
    return judge_change(effect, lift, min_effect=0.01, tolerance=0.05, **options).item()


@pytest.mark.parametrize(
    ("lower", "upper", "verdict"),
    [
        (0.011, 0.04, "regression"),
        (0.011, inf, "regression"),
        (0.01, 0.2, "undecided"),
        (-inf, -0.011, "improvement"),
        (-0.2, -0.01, "safe"),
        (-inf, 0.049, "safe"),
        (-0.2, 0.05, "undecided"),
        (-inf, 0.2, "insufficient_data"),
        (-0.2, inf, "insufficient_data"),
    ],
)
def test_the_verdict_on_a_lift(lower, upper, verdict):
    effect = interval(-100, 100)
    assert judge(effect, interval(lower, upper)) == verdict
    assert judge(effect, interval(-upper, -lower), higher_is_better=True) == verdict
    if_clipped = verdict.replace("undecided", "insufficient_data")
    assert judge(effect, interval(lower, upper), clipped=True) == if_clipped


@pytest.mark.parametrize(
    ("lower", "upper", "verdict"),
    [
        (0.001, 5, "regression"),
        (-5, -0.001, "improvement"),
        (0, 0, "safe"),
        (0, 0.001, "undecided"),
        (nan, nan, "insufficient_data"),
    ],
)
def test_without_a_lift_the_effect_is_judged_with_no_margin(lower, upper, verdict):
    assert judge(interval(lower, upper), interval(nan, nan)) == verdict


@pytest.mark.parametrize(
    ("lower", "upper", "if_under", "if_over"),
    [
        (301, inf, "breached", "met"),
        (300, 400, "undecided", "met"),
        (300, 300, "met", "met"),
        (200, 400, "undecided", "undecided"),
        (200, 300, "met", "undecided"),
        (-inf, 299, "met", "breached"),
        (200, inf, "insufficient_data", "insufficient_data"),
        (-inf, 400, "insufficient_data", "insufficient_data"),
    ],
)
def test_the_status_of_an_objective_of_300(lower, upper, if_under, if_over):
    arguments = interval(lower, upper), np.array([300.0]), np.array([True, False])
    assert judge_objective(*arguments).tolist() == [if_under, if_over]
    if_clipped = [s.replace("undecided", "insufficient_data") for s in (if_under, if_over)]
    assert judge_objective(*arguments, clipped=True).tolist() == if_clipped
