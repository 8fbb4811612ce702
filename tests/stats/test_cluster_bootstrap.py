"""The bootstrap of a quantile, against resampling the raw events in a loop."""

import math
from fractions import Fraction

import numpy as np
import pytest
from numpy import inf

from streamq.sketch.cells import Cells
from streamq.sketch.custom_bins import Edges
from streamq.stats.cluster_bootstrap import (
    MAX_UNITS,
    Draws,
    lift_draws,
    percentile_interval,
    random_groups,
    resample_quantiles,
)

LAYOUT = Edges(np.arange(10, 101, 10))
LEVELS = [0.01, 0.28, 0.55, 0.9]


def resample(users, values, resamples, **options):
    """Indexed by quantile, then value, floor or ceiling, then resample."""
    cells = Cells.of(users.astype(np.uint64), LAYOUT.index(values))
    rng = np.random.default_rng(1)
    return np.array(resample_quantiles(cells, LAYOUT, LEVELS, resamples, rng, **options))


def interpolated(values, level):
    """The nearest-rank quantile if each bin's events are evenly spaced, and that bin's edges."""
    floors = sorted(values // 10 * 10)
    index = math.ceil(Fraction(str(level)) * len(values)) - 1
    floor = floors[index]
    value = floor + 10 * (index - floors.index(floor) + 0.5) / floors.count(floor)
    return value if floor >= 10 else np.nan, floor, floor + 10


def assert_quantiles_of(resamples, found):
    expected = [[interpolated(values, level) for values in resamples] for level in LEVELS]
    np.testing.assert_allclose(found, np.swapaxes(expected, 1, 2))


@pytest.mark.parametrize("resamples", [1, 32, 70])
def test_whole_users_are_drawn_with_replacement(resamples):
    data = np.random.default_rng(0)
    ids = data.choice(10**9, 20, replace=False)
    users, values = ids[np.r_[:20, data.integers(20, size=80)]], data.uniform(5, 100, 100)
    rng = np.random.default_rng(1)
    user_of_unit = np.sort(ids)[np.argsort(rng.permutation(20))]
    drawn = [user_of_unit[rng.integers(20, size=20)] for _ in range(resamples)]
    samples = [np.concatenate([values[users == user] for user in one]) for one in drawn]
    assert_quantiles_of(samples, resample(users, values, resamples))


def test_independent_events_are_drawn_from_the_merged_histogram():
    values, counts = np.array([15.0, 25, 45, 85]), np.array([10, 40, 30, 20])
    drawn = np.random.default_rng(1).multinomial(100, counts / 100, 40)
    found = resample(np.arange(100) % 3, np.repeat(values, counts), 40, independent=True)
    assert_quantiles_of([np.repeat(values, one) for one in drawn], found)


def test_groups_are_of_equal_size_to_within_one_user():
    sizes = np.bincount(random_groups(2 * MAX_UNITS + 5, np.random.default_rng(0)))
    assert sorted(sizes) == [2] * (MAX_UNITS - 5) + [3] * 5


@pytest.mark.parametrize(
    ("arm", "control", "expected"),
    [
        ((33, 30, 40), (22, 20, 25), (0.5, 0.2, 1)),
        ((33, 30, 40), (0, 0, 0), (inf, inf, inf)),
        ((0, 0, 0), (0, 0, 0), (np.nan, -1, inf)),
    ],
)
def test_the_lift_is_bounded_by_opposite_edges_of_the_two_bins(arm, control, expected):
    found = lift_draws(*(Draws(*np.array(one, float)[:, None]) for one in (arm, control)))
    assert np.ravel(found) == pytest.approx(expected, nan_ok=True)


def test_the_percentile_interval_is_two_sided_and_rounds_outward():
    """Of 100 draws, the 5% and 95% points fall between the 5th and 6th from each end."""
    floors = np.random.default_rng(0).permutation(np.arange(1.0, 101))
    assert percentile_interval(Draws(floors + 0.25, floors, floors + 0.5), 0.1) == (5, 96.5)
