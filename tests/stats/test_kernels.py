"""Vectorized code and closed forms, against a plain loop or SciPy."""

from itertools import islice

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special, stats

from streamq._kernels.kl_bound import kl_lower_bound
from streamq.sketch.bins import DEFAULT_LAYOUT, LogLinear
from streamq.sketch.cells import Cells
from streamq.sketch.summary import Summary
from streamq.stats.aa_splits import split_events, split_users
from streamq.stats.clustering import share_under
from streamq.stats.rank_bounds import student
from streamq.stats.sequential import growing_z, rolling_z, sample_ratio_p_value
from streamq.stats.summary_batch import SummaryBatch
from tests.support.snapshots import view

EVENTS = st.lists(st.tuples(st.integers(0, 5), st.integers(1, 9)), min_size=1, max_size=40)


@given(st.lists(st.lists(st.integers(0, 9), max_size=12), min_size=1, max_size=4))
def test_a_batch_finds_each_rank_in_its_own_summary(samples):
    batch = SummaryBatch([view(None, sample).summary for sample in samples])
    found = batch.find(np.tile(np.arange(14.0), (len(samples), 1)))
    for row, sample in enumerate(samples):
        if not sample:
            assert np.isnan(found.lower[row]).all()
            continue
        for rank in range(14):
            value = sorted(sample)[min(max(rank, 1), len(sample)) - 1]
            assert found.lower[row, rank] == value
            assert found.before[row, rank] == sum(x < value for x in sample)
            assert found.through[row, rank] == sum(x <= value for x in sample)


@pytest.mark.parametrize("bins", [7, 8, 9, 16, 17, 100])
def test_cumulative_sums_equal_a_loop_at_every_bin(bins):
    values = np.repeat(np.arange(bins), 3)
    users = np.random.default_rng(bins).integers(5, size=len(values))
    batch = SummaryBatch([view(None, range(11)).summary, view(users, values).summary]).take(
        np.array([1])
    )
    position = batch.find(np.arange(1.0, 3 * bins + 1)[None]).position
    assert position[0].tolist() == values.tolist()
    under = np.array([np.bincount(users, values <= cut) for cut in values])
    expected = [under.sum(1), (under**2).sum(1), under @ np.bincount(users)]
    assert np.array_equal(batch.sums_under(position, np.ones(position.shape))[:, 0], expected)


def test_a_batch_refuses_mixed_layouts():
    with pytest.raises(ValueError, match="different bin layouts"):
        SummaryBatch([view(None, [1]).summary, view(None, [1], layout=LogLinear(2)).summary])


@given(EVENTS, st.floats(0, 1))
def test_the_variance_of_a_share_equals_a_loop_over_users(events, fraction):
    users, values = np.array([*events, (6, 5)]).T
    distinct = np.unique(values)[::-1]
    position = np.arange(len(distinct))[None, ::-1].copy()
    batch = SummaryBatch([view(users, values).summary])
    shares, variances = share_under(batch, position, np.full(position.shape, fraction))
    own = [values[users == user] for user in set(users)]
    for cut, share, variance in zip(distinct, shares[0], variances[0], strict=True):
        under = [(x < cut).sum() + fraction * (x == cut).sum() for x in own]
        q = sum(under) / len(values)
        residuals = sum((s - q * len(x)) ** 2 for s, x in zip(under, own, strict=True))
        assert share == pytest.approx(q)
        assert variance == pytest.approx(len(own) / (len(own) - 1) * residuals / len(values) ** 2)


@pytest.mark.parametrize("p", [1e-6, 0.001, 0.05, 0.5, 0.95, 0.999, 1 - 1e-6])
def test_kl_lower_bound_is_the_root_of_the_divergence(p):
    def excess(q, target):
        return special.rel_entr(q, p) + special.rel_entr(1 - q, 1 - p) - target

    targets = -np.log1p(-p) * np.array([1e-7, 1e-4, 0.01, 0.3, 0.9, 0.999])
    roots = np.array([optimize.brentq(excess, 0, p, args=t, xtol=1e-18) for t in targets])
    assert p - kl_lower_bound(np.full(6, p), targets) == pytest.approx(p - roots, rel=1e-4)
    beyond = np.array([-np.log1p(-p), np.inf, np.nan])
    assert kl_lower_bound(np.full(3, p), beyond).tolist() == [0, 0, 0]


def test_kl_lower_bound_is_p_for_no_divergence_or_a_certain_event():
    assert kl_lower_bound(np.array([0.3, 0, 1]), np.array([0.0, 0, 2])).tolist() == [0.3, 0, 1]


def test_student_is_finite_only_with_some_degrees_of_freedom():
    assert student(1.96, np.array([-1.0, 0])).tolist() == [np.inf, np.inf]
    assert stats.t.isf(0.025, 0.5) < student(1.96, np.float64(0.5)) < np.inf


@pytest.mark.parametrize("z", [1.0, 1.96, 3.5, 5.33])
def test_student_is_close_to_scipys_and_errs_on_the_wide_side(z):
    freedom = np.array([1, 2, 5, 10, 30, 1000, 1e9])
    ratio = student(z, freedom) / stats.t.isf(stats.norm.sf(z), freedom)
    assert ratio.min() > 0.995
    assert ratio[4:] == pytest.approx(1, abs=0.005)


def test_growing_z_is_the_boundary_of_a_normal_mixture():
    alpha, size = 0.05, np.array([10, 5000, 1e7])
    z = growing_z(size, alpha)
    spread = np.sqrt(1 + size * (-2 * np.log(alpha) + np.log(1 - 2 * np.log(alpha))) / 5000)
    assert stats.norm.pdf(z, scale=spread) / stats.norm.pdf(z) == pytest.approx(1 / alpha)
    assert z.argmin() == 1


def test_rolling_z_spends_one_false_alarm_in_30_days():
    looks = 30 * 86400 / 5
    assert 2 * stats.norm.sf(rolling_z(5, 12, 0.05)) * looks * 12 == pytest.approx(1)
    assert rolling_z(1e9, 1, 0.05) == pytest.approx(1.96, abs=1e-3)


def test_the_sample_ratio_p_value_is_a_ratio_of_likelihoods():
    users, shares = np.array([5300, 2400, 2300]), np.array([0.5, 0.25, 0.25])
    expected = stats.multinomial.pmf(users, 10_000, shares)
    mixed = stats.dirichlet_multinomial.pmf(users, 1000 * shares, 10_000)
    assert sample_ratio_p_value(users, 4 * shares) == pytest.approx(expected / mixed)


def test_the_sample_ratio_p_value_of_an_exact_split_is_one():
    assert sample_ratio_p_value(np.array([9500, 500]), np.array([95, 5])) == 1


@given(EVENTS)
def test_split_users_gives_the_summaries_of_two_halves(events):
    users, values = np.array(events).T
    cells = Cells.of(users.astype(np.uint64), DEFAULT_LAYOUT.index(values.astype(float)))
    second, rng = np.arange(len(cells.users)) % 2 == 1, np.random.default_rng(1)
    for halves in islice(split_users(cells, DEFAULT_LAYOUT, np.random.default_rng(1)), 3):
        rng.shuffle(second)
        chosen = np.isin(users, cells.users[second])
        assert halves == tuple(view(users[c], values[c]).summary for c in (~chosen, chosen))


def test_split_events_divides_independent_events():
    values = np.random.default_rng(0).integers(1, 50, 1000).astype(float)
    cells = Cells.of(np.zeros(1000, np.uint64), DEFAULT_LAYOUT.index(values))
    halves = next(split_events(cells, DEFAULT_LAYOUT, np.random.default_rng(0)))
    assert Summary.merge(halves) == view(None, values).summary
    assert 450 < halves[0].users < 550
