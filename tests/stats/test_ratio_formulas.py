"""Ratio intervals on few users, where small-sample terms show, and on degenerate data."""

import math

import numpy as np
import pytest
from numpy import inf
from scipy import optimize, stats

from streamq.stats import ratio_bootstrap
from streamq.stats.cluster_bootstrap import MAX_UNITS
from streamq.stats.ratio import RatioInterval, delta, fieller, jackknife, lift
from streamq.stats.ratio_bootstrap import bootstraps

Y = np.array([12.0, 3, 41, 7, 19, 2, 66, 9])
X = np.array([3.0, 2, 5, 4, 3, 1, 6, 4])
RATIO = 159 / 28


def ends(interval):
    return interval.lower, interval.upper


def run_bootstraps(y, x, alpha=0.1, resamples=400):
    y, x = np.array(y, float), np.array(x, float)
    return bootstraps(y, x, alpha, resamples, np.random.default_rng(0))


def resampled_ratios(y, x, resamples=400):
    """The resamples of `run_bootstraps`, without those where the ratio is 0 / 0."""
    drawn = np.random.default_rng(0).integers(len(y), size=(resamples, len(y)))
    with np.errstate(all="ignore"):
        ratios = np.take(y, drawn).sum(axis=1) / np.take(x, drawn).sum(axis=1)
    return ratios[~np.isnan(ratios)]


@pytest.mark.parametrize("sign", [1, -1])
def test_delta_is_the_gradient_times_the_covariance_of_the_means(sign):
    x = sign * X
    gradient = np.array([1 / x.mean(), -Y.mean() / x.mean() ** 2])
    se = math.sqrt(gradient @ np.cov(Y, x) @ gradient / 8)
    assert ends(delta(Y, x, 0.1)) == pytest.approx(stats.t.interval(0.9, 7, sign * RATIO, se))


def test_the_jackknife_is_students_interval_of_the_pseudovalues():
    pseudo = [8 * RATIO - 7 * (159 - y) / (28 - x) for y, x in zip(Y, X, strict=True)]
    expected = stats.ttest_1samp(pseudo, 0).confidence_interval(0.9)
    assert ends(jackknife(Y, X, 0.1)) == pytest.approx(expected)


def test_the_jackknife_is_unbounded_if_one_user_has_the_whole_denominator():
    found = jackknife(np.array([3.0, 1, 2]), np.array([2.0, 0, 0]), 0.1)
    assert (found.estimate, found.se, *ends(found)) == (3, None, -inf, inf)


@pytest.mark.parametrize("scale", [1, 0.01])
@pytest.mark.parametrize(("shift", "has_gap"), [(0, False), (-3, True)])
def test_fiellers_limits_are_where_the_t_test_has_p_equal_to_alpha(shift, has_gap, scale):
    y, x = scale * Y, scale * (X + shift)
    found = fieller(y, x, 0.1)
    low, high = found.gap if has_gap else ends(found)
    p_values = [stats.ttest_1samp(y - r * x, 0).pvalue for r in (low, high)]
    assert p_values == pytest.approx([0.1, 0.1])
    covered = [found.covers(r) for r in (low - 1, low, (low + high) / 2, high, high + 1)]
    assert covered == [has_gap, True, not has_gap, True, has_gap]


def test_fieller_rules_out_nothing_if_both_means_may_be_zero():
    found = fieller(Y - 19, X - 3.25, 0.1)
    assert (*ends(found), found.gap) == (-inf, inf, None)


@pytest.mark.parametrize(
    ("y", "expected"),
    [([1, 4], (0.5, inf)), ([-0.125, -4], (-inf, -0.5)), ([0, 4], (-inf, inf))],
)
def test_fieller_is_a_half_line_if_the_denominator_is_just_significant(y, expected, monkeypatch):
    """With two users and t = 1, r is accepted when the two values of y - rx differ in sign."""
    monkeypatch.setattr("streamq.stats.ratio.stdtrit", lambda *_: -1.0)
    assert ends(fieller(np.array(y, float), np.array([0.0, 8]), 0.5)) == pytest.approx(expected)


def test_fieller_is_a_point_if_every_user_has_the_same_ratio():
    assert ends(fieller(X / 4, X / 8, 0.1)) == (2, 2)
    assert fieller(2 * (X - 3), X - 3, 0.1) == RatioInterval(2)  # Unless mean(x) may be zero.


@pytest.mark.parametrize("unit", [1, 0.01])
@pytest.mark.parametrize("arm", [(9, 12, 17), (-2, 3, 5), (-9, -5, -3), (0.5, 1, 3), (-3, -1, 0.5)])
def test_each_end_of_the_lift_is_where_the_mover_interval_of_a_minus_rc_touches_zero(arm, unit):
    (a_low, a, a_high), (c_low, c, c_high) = arm, (6, 8, 13)

    def lower(r):
        return a - r * c - math.hypot(a - a_low, max(r * c_low, r * c_high) - r * c)

    def upper(r):
        return a - r * c + math.hypot(a_high - a, r * c - min(r * c_low, r * c_high))

    found = lift(
        RatioInterval(a * unit, None, a_low * unit, a_high * unit),
        RatioInterval(c * unit, None, c_low * unit, c_high * unit),
    )
    assert found.estimate == pytest.approx(a / c - 1)
    assert ends(found) == pytest.approx([optimize.brentq(f, -99, 99) - 1 for f in (lower, upper)])


@pytest.mark.parametrize(
    ("arm", "control", "expected"),
    [
        ((12, 12), (0, 24), (-0.5, inf)),
        ((12, 12), (-4, 24), (-0.5, inf)),
        ((-12, 12), (0, 8), (-inf, inf)),
        ((-30, 12), (-4, 8), (-inf, inf)),
        ((0, 12), (-4, 8), (-inf, inf)),
        ((0.5, 12), (8, 16), ((144 - 11.5**2) / 192 - 1, 0.5)),
        ((-inf, 12), (8, 8), (-inf, 0.5)),
        ((12, inf), (8, 8), (0.5, inf)),
        ((12, 12), (6, inf), (-inf, 1)),
    ],
)
def test_the_lift_of_12_over_8_with_wide_or_unbounded_intervals(arm, control, expected):
    found = lift(RatioInterval(12, None, *arm), RatioInterval(8, None, *control))
    assert ends(found) == pytest.approx(expected)


def test_the_standard_and_percentile_bootstraps_equal_those_of_the_resamples():
    found, ratios = run_bootstraps(Y, X), resampled_ratios(Y, X)
    corrected, se = RATIO - (ratios.mean() - RATIO), ratios.std(ddof=1)
    assert ends(found["standard"]) == pytest.approx(stats.t.interval(0.9, 7, corrected, se))
    assert ends(found["percentile"]) == pytest.approx(np.percentile(ratios, [5, 95]))
    assert (found["percentile"].estimate, found["percentile"].se) == pytest.approx((RATIO, se))


@pytest.mark.parametrize("y", [[0, 0, 0, 0, 1, 1, 2, 4], [0, 1, 1, 2], [1, 1, 1, 1, 1, 0, 0, 1]])
def test_bca_equals_scipys_when_many_resamples_tie_with_the_estimate(y):
    expected = stats.bootstrap(
        (y,), np.mean, n_resamples=400, confidence_level=0.9, rng=np.random.default_rng(0)
    )
    found = run_bootstraps(y, np.ones(len(y)))["bca"]
    assert ends(found) == pytest.approx(expected.confidence_interval)


def test_bca_equals_scipys_on_a_skewed_ratio():
    expected = stats.bootstrap(
        (Y, X),
        lambda y, x, axis: y.sum(axis) / x.sum(axis),
        paired=True,
        n_resamples=400,
        confidence_level=0.9,
        rng=np.random.default_rng(0),
    )
    assert ends(run_bootstraps(Y, X)["bca"]) == pytest.approx(expected.confidence_interval)


def test_bca_is_unbounded_where_its_acceleration_is_too_great_for_the_level():
    """One outlier gives an acceleration near 1/6, and the formula has a pole at z = 1 / that."""
    y, x = [1] + [0] * 49, [1] * 50
    assert ends(run_bootstraps(y, x, alpha=1e-12)["bca"]) == (-inf, inf)
    assert np.isfinite(ends(run_bootstraps(y, x, alpha=1e-6)["bca"])).all()


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("ones", [[3], [2, 4, 5]])
def test_bca_is_unbounded_if_every_resample_is_on_one_side_of_the_estimate(ones, sign):
    y = sign * np.isin(np.arange(8), ones)
    assert abs(np.sign(resampled_ratios(y, X, 2) - y.sum() / 28).sum()) == 2
    assert ends(run_bootstraps(y, X, resamples=2)["bca"]) == (-inf, inf)


def test_every_bootstrap_is_a_point_if_every_user_has_the_same_ratio():
    for found in run_bootstraps(2 * X, X).values():
        assert ends(found) == (2, 2)


@pytest.mark.parametrize("sign", [1, -1])
def test_an_end_is_unbounded_if_over_half_of_alpha_of_the_resamples_are_infinite(sign):
    y, x = sign * Y, [3, 2, 0, 0, 0, 0, 0, 0]
    ratios = resampled_ratios(y, x)
    infinite, se = np.isinf(ratios).mean(), ratios[np.isfinite(ratios)].std(ddof=1)
    bounded, unbounded = (run_bootstraps(y, x, alpha=k * infinite) for k in (2.2, 1.8))
    for method in ("standard", "percentile"):
        assert np.isfinite(ends(bounded[method])).all()
        assert bounded[method].se == pytest.approx(se)
        assert sign * inf in ends(unbounded[method])


def test_resamples_with_no_events_are_left_out():
    y, x = [3, 5, 0, 0], [1, 1, 0, 0]
    assert ends(run_bootstraps(y, x, alpha=0.01)["percentile"]) == (3, 5)


def test_bca_is_unbounded_if_one_user_has_the_whole_denominator():
    assert ends(run_bootstraps([3, 1, 2], [2, 0, 0])["bca"]) == (-inf, inf)


@pytest.mark.parametrize("numbers_per_batch", [1, 24, 10**6])
def test_the_bayesian_bootstrap_has_flat_dirichlet_weights(numbers_per_batch, monkeypatch):
    monkeypatch.setattr(ratio_bootstrap, "_BATCH_NUMBERS", numbers_per_batch)
    rng = np.random.default_rng(0)
    rng.integers(8, size=(100, 8))  # The other three methods draw first.
    weights = rng.dirichlet(np.ones(8), 100)
    expected = np.percentile(weights @ Y / (weights @ X), [5, 95])
    assert ends(run_bootstraps(Y, X, resamples=100)["bayesian"]) == pytest.approx(expected)


def test_many_users_are_resampled_in_random_groups():
    """Grouping users by their position would put the ones together and inflate the error."""
    y = np.arange(2 * MAX_UNITS) % 2
    for found in run_bootstraps(y, np.ones(len(y)), resamples=150).values():
        assert found.se == pytest.approx(stats.sem(y), rel=0.2)
