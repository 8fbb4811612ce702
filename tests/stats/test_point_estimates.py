import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamq.sketch.reservoir import Reservoir
from streamq.state.snapshot import WindowSnapshot
from streamq.stats.hybrid_quantile import nearest_rank, r8, reservoir_quantiles
from tests.support.snapshots import clustered, report, view

VALUES = st.lists(st.floats(0, 1e9), min_size=1, max_size=60)
LEVELS = np.array([0.001, 0.25, 0.5, 0.9, 0.95, 0.999])


@given(VALUES)
def test_r8_is_numpys_median_unbiased(values):
    expected = np.quantile(values, LEVELS, method="median_unbiased")
    assert r8(np.sort([values]), len(values), LEVELS[None])[0] == pytest.approx(
        expected, rel=1e-9, abs=1e-5
    )


@given(VALUES)
def test_a_full_reservoir_gives_numpys_inverted_cdf(values):
    reservoir = Reservoir(len(values))
    reservoir.add(values)
    expected = np.quantile(values, LEVELS, method="inverted_cdf")
    assert np.array_equal(reservoir_quantiles([reservoir], LEVELS)[0], expected)


@given(st.lists(st.tuples(st.integers(0, 9), st.lists(st.floats(0, 1e9), max_size=9)), max_size=6))
def test_reservoirs_of_any_sizes_are_each_read_alone(cases):
    reservoirs = [Reservoir(size, rng=0) for size, _ in cases]
    for reservoir, (_, values) in zip(reservoirs, cases, strict=True):
        reservoir.add(values)
    for reservoir, found in zip(reservoirs, reservoir_quantiles(reservoirs, LEVELS), strict=True):
        values = reservoir.values
        method = "median_unbiased" if len(values) < reservoir.size else "inverted_cdf"
        expected = np.quantile(values, LEVELS, method=method) if len(values) else LEVELS * np.nan
        assert found == pytest.approx(expected, rel=1e-9, abs=1e-5, nan_ok=True)


@pytest.mark.parametrize("n", [1, 100, 2000, 10_000, 123_456_789, 10**10 + 1])
def test_nearest_rank_is_safe_from_float_error(n):
    exact = [math.ceil(Fraction(k, 10_000) * n) for k in range(1, 10_000)]
    assert nearest_rank(np.arange(1, 10_000) / 10_000, n).tolist() == exact


def test_the_nist_example():
    values = [95.1772, 95.1567, 95.1937, 95.1959, 95.1442, 95.0610]
    values += [95.1591, 95.1195, 95.1065, 95.0925, 95.1990, 95.1682]
    (result,) = report({"all": view(None, values)}, quantiles=0.9).results
    assert (result.rule, round(result.estimate, 4)) == ("r8", 95.1972)


@pytest.mark.parametrize(("n", "rule"), [(1999, "r8"), (2000, "nearest_rank")])
def test_the_rule_changes_when_the_reservoir_fills(n, rule):
    values = clustered(0, 1000)[1][:n]
    method = {"r8": "median_unbiased", "nearest_rank": "inverted_cdf"}[rule]
    for result in report({"all": view(None, values)}).results:
        exact = np.quantile(values, result.quantile, method=method)
        assert result.rule == rule
        assert result.reservoir_estimate == pytest.approx(exact)
        assert result.estimate == pytest.approx(exact, rel=1e-9 if rule == "r8" else 1e-3)


@given(st.lists(st.just(0.0) | st.floats(1e-5, 1e12), min_size=1, max_size=60))
def test_the_histogram_rule_is_within_a_bin_of_the_nearest_rank(values):
    results = report({"all": view(None, values, reservoir_size=0)}, quantiles=list(LEVELS)).results
    estimates = [result.estimate for result in results]
    assert estimates == pytest.approx(np.quantile(values, LEVELS, method="inverted_cdf"), rel=1e-3)
    assert min(values) <= estimates[0] <= estimates[-1] <= max(values)
    assert {(r.rule, r.reservoir_estimate) for r in results} == {("nearest_rank", None)}


def test_a_reservoir_that_missed_some_events_is_not_used():
    partial = WindowSnapshot(view(None, range(1, 101)).summary, view(None, [1, 2]).reservoir)
    median = report({"all": partial}).results[0]
    assert (median.rule, median.reservoir_estimate) == ("nearest_rank", None)
    assert median.estimate == pytest.approx(50, rel=1e-3)


def test_covariates_in_the_reservoir_are_ignored():
    reservoir = Reservoir()
    reservoir.add([[3, 900], [1, np.nan], [2, 700]])
    assert reservoir_quantiles([reservoir], np.array([0.5]))[0] == pytest.approx([2])
