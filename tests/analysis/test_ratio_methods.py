"""Each method against an independent route to the same number."""

import math

import numpy as np
import pytest
from scipy import stats

from streamq.stats.cluster_bootstrap import MAX_UNITS
from streamq.stats.ratio import RatioInterval, delta, fieller, jackknife, lift
from streamq.stats.ratio_bootstrap import bootstraps


def users(seed, count=60):
    rng = np.random.default_rng(seed)
    x = 1.0 + rng.poisson(5, count)
    return x * rng.lognormal(3, 0.8, count), x


def test_delta_is_the_textbook_taylor_expansion():
    y, x = users(0)
    (var_y, cov), (_, var_x) = np.cov(y, x) / len(y)
    relative = var_y / y.mean() ** 2 + var_x / x.mean() ** 2 - 2 * cov / (y.mean() * x.mean())
    ratio = y.mean() / x.mean()
    found = delta(y, x, 0.05)
    assert (found.lower, found.upper) == pytest.approx(
        stats.t.interval(0.95, len(y) - 1, ratio, ratio * math.sqrt(relative))
    )


@pytest.mark.parametrize("method", [delta, fieller, jackknife])
def test_a_denominator_of_one_gives_students_interval(method):
    y, _ = users(1)
    found = method(y, np.ones(len(y)), 0.1)
    expected = stats.ttest_1samp(y, 0).confidence_interval(0.9)
    assert (found.lower, found.upper) == pytest.approx(expected)


def test_fieller_is_the_inverted_t_test_in_all_three_shapes():
    shapes = set()
    ratios = np.tan(np.linspace(-1.57, 1.57, 101))
    for seed in range(60):
        rng = np.random.default_rng(seed)
        y, x = rng.normal(1, 1, 6), rng.normal(0.8, 1, 6)
        found = fieller(y, x, 0.05)
        accepted = stats.ttest_1samp(y - ratios[:, None] * x, 0, axis=1).pvalue >= 0.05
        assert [found.covers(ratio) for ratio in ratios] == accepted.tolist()
        shapes.add("gap" if found.gap else "line" if math.isinf(found.upper) else "bounded")
    assert shapes == {"gap", "line", "bounded"}


def test_jackknife_equals_leaving_each_user_out():
    y, x = users(2)
    k = len(y)
    without = np.array([np.delete(y, i).sum() / np.delete(x, i).sum() for i in range(k)])
    pseudo = k * y.sum() / x.sum() - (k - 1) * without
    found = jackknife(y, x, 0.05)
    assert (found.estimate, found.se) == pytest.approx((pseudo.mean(), stats.sem(pseudo)))


@pytest.mark.parametrize("method", ["percentile", "bca"])
def test_bootstraps_equal_scipys(method):
    y, x = users(3)
    found = bootstraps(y, x, 0.05, 999, np.random.default_rng(7))
    expected = stats.bootstrap(
        (y, x),
        lambda y, x, axis: y.mean(axis) / x.mean(axis),
        paired=True,
        n_resamples=999,
        method=method,
        rng=np.random.default_rng(7),
    )
    assert (found[method].lower, found[method].upper) == pytest.approx(expected.confidence_interval)
    assert found["standard"].se == pytest.approx(expected.standard_error)
    bias = expected.bootstrap_distribution.mean() - y.sum() / x.sum()
    assert found["standard"].estimate == pytest.approx(y.sum() / x.sum() - bias)


def test_the_bayesian_bootstrap_of_a_share_is_a_beta_distribution():
    y = np.r_[np.ones(4), np.zeros(16)]
    found = bootstraps(y, np.ones(20), 0.05, 40_000, np.random.default_rng(0))["bayesian"]
    assert (found.lower, found.upper) == pytest.approx(stats.beta(4, 16).interval(0.95), abs=0.005)


def test_grouping_many_users_keeps_the_spread():
    y, x = users(4, 3 * MAX_UNITS)
    order = np.argsort(y)
    for found in bootstraps(y[order], x[order], 0.05, 600, np.random.default_rng(0)).values():
        assert found.se == pytest.approx(delta(y, x, 0.05).se, rel=0.1)


@pytest.mark.filterwarnings("error")
def test_one_user_holding_the_denominator_leaves_the_ratio_unbounded():
    y, x = np.array([3.0, 1, 2, 0]), np.array([2.0, 0, 0, 0])
    found = bootstraps(y, x, 0.05, 500, np.random.default_rng(0))
    for one in (found["standard"], found["percentile"], found["bca"], jackknife(y, x, 0.05)):
        assert (one.estimate, one.upper) == (3, math.inf)
    assert fieller(y, x, 0.05).upper == math.inf


def test_every_method_covers_about_95_percent():
    covered = []
    for seed in range(300):
        y, x = users(seed, 150)
        found = [method(y, x, 0.05) for method in (delta, fieller, jackknife)]
        found += bootstraps(y, x, 0.05, 400, np.random.default_rng(seed)).values()
        covered.append([one.covers(math.exp(3 + 0.8**2 / 2)) for one in found])
    assert np.mean(covered, axis=0) == pytest.approx(0.95, abs=0.04)


def test_the_lift_of_symmetric_intervals_is_fiellers():
    arm, control = RatioInterval(12, None, 10, 14), RatioInterval(8, None, 5, 11)
    roots = np.sort(np.roots([8**2 - 3**2, -2 * 12 * 8, 12**2 - 2**2]))
    found = lift(arm, control)
    assert (found.estimate, found.lower, found.upper) == pytest.approx((0.5, *(roots - 1)))


def test_a_control_that_may_be_zero_leaves_the_lift_unbounded_above():
    found = lift(RatioInterval(12, None, 10, 14), RatioInterval(8, None, -1, 17))
    assert found.upper == math.inf
    assert (12 - 8 * (1 + found.lower)) ** 2 == pytest.approx(4 + 81 * (1 + found.lower) ** 2)


def test_the_lift_covers_about_95_percent():
    covered = [
        lift(delta(*users(seed, 100), 0.05), delta(*users(10_000 + seed, 40), 0.05)).covers(0)
        for seed in range(2000)
    ]
    assert np.mean(covered) == pytest.approx(0.95, abs=0.02)
