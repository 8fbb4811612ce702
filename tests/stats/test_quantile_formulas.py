"""The standard error and each step of the interval in docs/method.md, from the raw events.

Values are whole numbers under 1,024, so each has a bin to itself that starts at the value.
"""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, special, stats

from streamq.sketch.bins import LogLinear
from streamq.sketch.custom_bins import Edges
from streamq.sketch.summary import Summary
from streamq.stats.quantiles import estimate_quantiles
from streamq.stats.rank_bounds import student
from streamq.stats.summary_batch import SummaryBatch
from streamq.stats.threshold_share import share_over
from tests.support.snapshots import view

Z = stats.norm.isf(0.025)
LEVELS = [0.003, 0.021, 0.107, 0.313, 0.499, 0.751, 0.953, 0.983, 0.997]


def batch_of(users, values, *limits, **options):
    return SummaryBatch([view(users, values, **options).summary], *limits)


def one_to_1000(p, **fields):
    """The values are their own ranks. `fields` replace what was estimated from them."""
    quantiles = estimate_quantiles(batch_of(None, np.arange(1, 1001)), [p])
    return replace(quantiles, **{name: np.full((1, 1), float(x)) for name, x in fields.items()})


def sample(seed, users, heaviest, step=1):
    """User 0 has `heaviest` events and the others 1 to 5. Values are multiples of `step`."""
    rng = np.random.default_rng(seed)
    user = np.repeat(np.arange(users), [heaviest, *rng.integers(1, 6, users - 1)])
    values = 500 + rng.normal(0, 60, users)[user] + rng.normal(0, 40, len(user))
    return user, step * np.round(values / step)


def variance_of_share(users, below):
    """`below` says how much of each event is below the cut, from 0 to 1."""
    residuals = np.bincount(users, below - below.mean())
    return len(residuals) * residuals.var(ddof=1) / len(users) ** 2


def effective_size(users, values, p):
    n, counts = len(values), np.bincount(users)
    kish = n**2 / (counts**2).sum()
    tail = min(max(20 / kish, min(15 * counts.max() / n, 4 * min(p, 1 - p))), 0.5)
    sizes, largest_tail = [n], 0
    for level in (p, min(max(p, tail), 1 - tail)):
        value = np.quantile(values, level, method="inverted_cdf")
        for below in (values < value, values <= value):
            q = below.mean()
            largest_tail = max(largest_tail, min(q, 1 - q))
            if variance := variance_of_share(users, below):
                sizes.append(q * (1 - q) / variance)
    return min(sizes) if largest_tail >= tail / 2 else min(*sizes, kish)


@pytest.mark.parametrize("step", [1, 60, 200, 350])
@pytest.mark.parametrize(("users", "heaviest"), [(2, 9), (25, 5), (150, 5), (900, 5), (2000, 70)])
def test_the_effective_sample_size_equals_a_loop_over_cuts(users, heaviest, step):
    for seed in range(3):
        user, values = sample(seed, users, heaviest, step)
        expected = [effective_size(user, values, p) for p in LEVELS]
        assert estimate_quantiles(batch_of(user, values), LEVELS).size[0] == pytest.approx(expected)


@pytest.mark.parametrize(("slow_events", "size"), [(19, 80), (20, 160)])
def test_ties_need_half_the_minimum_tail_beyond_them_to_count_as_measured(slow_events, size):
    """80 users of two events need a tail of 20/80, and half of that is 20 slow events."""
    users, values = np.repeat(np.arange(80), 2), np.full(160, 10)
    values[: 2 * slow_events : 2] = 20
    assert estimate_quantiles(batch_of(users, values), [0.5]).size == pytest.approx(size)


def test_rounding_error_does_not_spoil_a_variance_of_zero():
    """Every user has the same values, so every user has the same share below any cut."""
    users, values = np.divmod(np.arange(7 * 13), 13)
    found = estimate_quantiles(batch_of(users, 1 + values), [0.3, 0.5, 0.7])
    assert found.se == pytest.approx(0, abs=1e-5)


def test_one_user_counts_as_one_event_and_gives_no_error_or_interval():
    quantiles = estimate_quantiles(batch_of([0] * 100, np.arange(1, 101)), LEVELS)
    assert (quantiles.users, quantiles.freedom) == (1, 0)
    assert (quantiles.size == 1).all()
    assert np.isnan(quantiles.se).all()
    assert np.isinf([quantiles.lower(), quantiles.upper()]).all()


@pytest.mark.parametrize(
    ("counts", "expected"), [([4] * 10, 9), ([50] + [1] * 50, 1), ([8, 4, 4, 2, 2], 1.5), ([7], 0)]
)
def test_heavy_users_reduce_the_degrees_of_freedom(counts, expected):
    users = np.repeat(np.arange(len(counts)), counts)
    assert estimate_quantiles(batch_of(users, 1 + users), [0.5]).freedom == expected


def test_one_user_with_half_the_events_leaves_the_median_unbounded():
    """That user's values are spread like everyone's, so the variance alone gives no warning."""
    values = np.tile(np.arange(1, 41), 2)
    quantiles = estimate_quantiles(batch_of([0] * 40 + list(range(1, 41)), values), [0.5])
    assert (quantiles.lower(), quantiles.upper()) == (-np.inf, np.inf)


@pytest.mark.parametrize("p", [0.107, 0.5, 0.953])
def test_the_estimate_and_its_error_equal_those_of_the_interpolated_histogram(p):
    users, values = sample(0, 300, 20)
    edges, n = np.arange(0, 1001, 25), len(values)
    counts, _ = np.histogram(values, edges)
    quantile_function = stats.rv_histogram((counts, edges), density=False).ppf
    below = np.clip((quantile_function(p) - values // 25 * 25) / 25, 0, 1)
    w = Z * math.sqrt(p * (1 - p) / n)
    slope = (quantile_function(p + w) - quantile_function(p - w)) / (2 * w)
    found = estimate_quantiles(batch_of(users, values, layout=Edges(edges)), [p])
    assert found.se == pytest.approx(math.sqrt(variance_of_share(users, below)) * slope)
    assert found.estimate == pytest.approx(quantile_function((math.ceil(p * n) - 0.5) / n))


@pytest.mark.parametrize("z", [1.0, Z, 3.5])
@pytest.mark.parametrize(("size", "freedom"), [(1000, 999), (400, 60), (250, 7)])
@pytest.mark.parametrize("p", [0.2, 0.5, 0.85])
def test_the_ends_are_where_the_binomial_likelihood_ratio_reaches_t_squared(p, size, freedom, z):
    t = student(z, np.float64(freedom))

    def excess(q):
        return 2 * size * (special.rel_entr(q, p) + special.rel_entr(1 - q, 1 - p)) - t**2

    quantiles = one_to_1000(p, size=size, freedom=freedom)
    assert quantiles.lower(z) == math.floor(1000 * optimize.brentq(excess, 0, p))
    assert np.floor(quantiles.upper(z)) == 1 + math.ceil(1000 * optimize.brentq(excess, p, 1))


@pytest.mark.parametrize("freedom", [5, 1e9])
@pytest.mark.parametrize("alpha", [0.05, 0.001])
def test_an_end_is_unbounded_while_every_event_could_be_on_one_side(alpha, freedom):
    z = stats.norm.isf(alpha / 2)
    needed = math.log(alpha / 2, 0.95) * (stats.t.isf(alpha / 2, freedom) / z) ** 2
    too_few, enough = ({"size": needed * factor, "freedom": freedom} for factor in (0.97, 1.07))
    assert one_to_1000(0.95, **too_few).upper(z) == np.inf
    assert one_to_1000(0.05, **too_few).lower(z) == -np.inf
    assert 950 < one_to_1000(0.95, **enough).upper(z) < np.inf
    assert 0 < one_to_1000(0.05, **enough).lower(z) < 50


@pytest.mark.parametrize(("alpha", "users"), [(0.05, 6), (0.001, 11)])
def test_both_ends_are_unbounded_while_every_user_could_be_on_one_side(alpha, users):
    assert 0.5**users < alpha / 2 < 0.5 ** (users - 1)
    z = stats.norm.isf(alpha / 2)
    too_few, enough = one_to_1000(0.5, users=users - 1), one_to_1000(0.5, users=users)
    assert (too_few.lower(z), too_few.upper(z)) == (-np.inf, np.inf)
    assert np.isfinite([enough.lower(z), enough.upper(z)]).all()


def test_an_exact_quantile_replaces_the_estimate_and_the_interval_holds_it():
    batch = batch_of(None, np.arange(1, 1001))
    found = estimate_quantiles(batch, [0.5] * 3, np.array([[100, np.nan, 900]]))
    for values in (found.estimate, found.floor, found.ceiling):
        assert values[0] == pytest.approx([100, 500, 900], abs=0.25)
    assert (found.lower()[0, 0], found.upper()[0, 2]) == (100, 900)


def test_an_empty_summary_needs_as_many_events_as_independent_ones_would():
    """0.5^6, 0.95^72 and 0.999^3688 are the first powers under 0.025. Two digits are kept."""
    quantiles = estimate_quantiles(SummaryBatch([Summary()]), [0.5, 0.05, 0.95, 0.999])
    assert quantiles.events_needed().tolist() == [[6, 72, 72, 3700]]


@pytest.mark.parametrize(
    ("size", "users", "freedom", "expected"),
    [
        (10, 1000, 1e9, 6200),  # The size must reach 71.92, so the 1,000 events must be 7,192.
        (70, 1000, 1e9, 28),  # 1,000 × 71.92 / 70 = 1,027.4.
        (1000, 2, 1e9, 2000),  # Two users must become six.
        (1000, 1000, 1e9, 1),  # There are enough already.
        (48, 1000, 3, 1600),  # Six users give t = 2.571; 71.92 / 48 × (t / z)² = 2.58.
        (80, 1000, 7, 310),  # Only t = 2.365 is in the way; 71.92 / 80 × (t / z)² = 1.309.
        (48, 1000, 0.5, 2000),  # t is huge but falls fast, so it at most doubles the 1,498.
    ],
)
def test_events_needed_for_a_p95_worked_by_hand(size, users, freedom, expected):
    quantiles = one_to_1000(0.95, size=size, users=users, freedom=freedom)
    assert quantiles.events_needed() == pytest.approx(expected, rel=0.04 if freedom == 7 else 0)


def test_one_event_needs_more_users_and_an_allowance_for_t():
    """Six users give t = 2.571, so the median needs 5.32 × (t / z)² = 9.2 events in all."""
    needed = estimate_quantiles(batch_of(None, [7]), [0.5]).events_needed()
    assert needed == 9


def test_a_quantile_outside_the_bins_has_bounds_but_no_estimate():
    batch = batch_of(np.arange(100) % 10, np.arange(1, 101), [1], [100], layout=Edges([11, 51, 91]))
    found = estimate_quantiles(batch, [0.1, 0.11, 0.9, 0.91])
    assert found.clipped.tolist() == np.isnan(found.estimate).tolist() == [[1, 0, 0, 1]]
    assert found.floor.tolist() == [[1, 11, 51, 91]]
    assert found.ceiling.tolist() == [[11, 51, 91, 100]]


def test_an_empty_summary_is_unknown_rather_than_clipped():
    layout = Edges([11, 51, 91])
    summaries = [Summary(), *(view(None, [x], layout=layout).summary for x in (20, 5))]
    found = estimate_quantiles(SummaryBatch(summaries), [0.5])
    assert found.clipped.tolist() == [[False], [False], [True]]
    assert np.isnan([found.estimate[0], found.floor[0], found.ceiling[0]]).all()
    assert (found.floor[1], found.estimate[1], found.ceiling[1]) == (11, 31, 51)


@pytest.mark.parametrize(
    ("value", "limits", "edges"),
    [
        (100, (), (64, 128)),
        (0.3, (), (0.25, 0.5)),
        (100, (90, 110), (90, 110)),
        (100, (90,), (90, 128)),
        (100, (100, 100), (100, 100)),
        (0.3, (np.inf, -np.inf), (0.25, 0.5)),  # The limits are unknown.
        (1e-9, (1e-9, 1e-9), (0, 0)),  # Anything under 2^-20 reads as zero.
    ],
)
def test_bin_edges_are_clamped_to_the_values_seen(value, limits, edges):
    batch = batch_of(None, [value], *limits, layout=LogLinear(0))
    assert batch.value_at(np.array([[-1.0, 0, 1, 2]])).tolist() == [np.repeat(edges, 2).tolist()]


@pytest.mark.parametrize(
    ("threshold", "share"),
    [(1, 1), (5, np.nan), (11, 0.9), (21, 0.8), (91, 0.1), (95, np.nan), (100, 0)],
)
def test_the_share_over_a_threshold_is_unknown_inside_a_clipped_bin(threshold, share):
    batch = batch_of(None, np.arange(1, 101), [1], [100], layout=Edges([11, 51, 91]))
    assert share_over(batch, np.full((1, 1), threshold))[0] == pytest.approx(share, nan_ok=True)


def test_a_threshold_in_an_empty_bin_has_whole_bins_on_each_side():
    batch = batch_of(None, [15, 45, 45, 45], layout=Edges([10, 20, 30, 40, 50]))
    assert share_over(batch, np.full((1, 1), 25.0))[0] == 0.75


@pytest.mark.parametrize(("upper_edge", "share"), [(1025, 0), (1025.0005, 0.5005 / 1.0005)])
def test_events_count_as_equal_to_a_threshold_only_in_a_narrow_bin(upper_edge, share):
    batch = batch_of(None, [1024.5] * 4, layout=Edges([1024, upper_edge]))
    assert share_over(batch, np.full((1, 1), 1024.5))[0] == pytest.approx(share)


def test_each_summary_has_its_own_threshold():
    batch = SummaryBatch([view(None, np.arange(1, 11)).summary] * 3)
    share, se = share_over(batch, np.array([[0.5], [3], [np.inf]]))
    assert share[:, 0] == pytest.approx([1, 0.7, 0])
    assert se[:, 0] == pytest.approx([np.nan, stats.sem([0] * 3 + [1] * 7), np.nan], nan_ok=True)
