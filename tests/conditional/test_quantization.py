import numpy as np
import pytest
from scipy.spatial import KDTree

from streamq._kernels.quantization import learn_grid
from streamq.conditional import cell_quantiles, clvq_grids, predict_quantiles, voronoi_assign


@pytest.mark.parametrize("dimensions", [1, 2, 7])
def test_cells_are_those_of_a_kd_tree(dimensions):
    rng = np.random.default_rng(0)
    X, grid = rng.normal(size=(500, dimensions)), rng.normal(size=(13, dimensions))
    assert np.array_equal(voronoi_assign(X, grid), KDTree(grid).query(X)[1])


@pytest.mark.parametrize("tau", [0.001, 0.25, 0.5, 0.95, 0.999])
def test_cell_quantiles_are_numpys_r8(tau):
    rng = np.random.default_rng(1)
    X, y = rng.normal(size=(300, 2)), rng.exponential(size=300).round(1)
    grids = 2 * rng.normal(size=(4, 25, 2))
    expected = [
        [
            np.quantile(cell, tau, method="median_unbiased") if len(cell) else np.nan
            for cell in (y[KDTree(grid).query(X)[1] == j] for j in range(25))
        ]
        for grid in grids
    ]
    assert np.isnan(expected).any()
    np.testing.assert_allclose(cell_quantiles(X, y, grids, tau), expected)


@pytest.mark.parametrize("p", [1.0, 2.0, 4.0])
def test_learning_is_the_published_rule(p):
    rng = np.random.default_rng(2)
    grid, stimuli = rng.normal(size=(5, 2)), rng.normal(size=(200, 2))
    expected = grid.copy()
    for t, x in enumerate(stimuli):
        distances = np.linalg.norm(x - expected, axis=1)
        j = distances.argmin()
        step = 0.3 * 20 / (20 + 0.3 * np.pi**2 / 25 * t)
        expected[j] += min(1, step * distances[j] ** (p - 2)) * (x - expected[j])
    learn_grid(grid, stimuli, 0.3, p)
    np.testing.assert_allclose(grid, expected)


def test_grids_approach_the_known_optimum():
    # Max (1960): the best four points for a standard normal are ±0.4528 and ±1.510.
    x = np.random.default_rng(3).normal(size=20_000)
    grids = np.sort(clvq_grids(x, 4, n_grids=10, random_state=0)[:, :, 0])
    np.testing.assert_allclose(grids.mean(axis=0), [-1.510, -0.4528, 0.4528, 1.510], atol=0.06)


def test_each_p_lowers_its_own_power_of_the_distance():
    x = np.random.default_rng(4).exponential(size=5000)
    powers = np.array([1, 2, 4])
    losses = []
    for p in powers:
        grids = clvq_grids(x, 5, n_grids=20, p=p, random_state=0)
        losses.append([np.mean(np.abs(grids - x).min(axis=1) ** power) for power in powers])
    assert np.argmin(losses, axis=0).tolist() == [0, 1, 2]


def test_an_empty_cell_passes_its_points_to_the_nearest_occupied_one():
    grids = np.array([[[0.0], [5.0], [10.0]], [[10.0], [0.0], [99.0]]])
    quantiles = [[1, np.nan, 3], [5, 1, np.nan]]
    assert predict_quantiles([4, 6, 100], grids, quantiles).tolist() == [1, 4, 4]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: clvq_grids([1, np.nan], 1), "finite"),
        (lambda: clvq_grids([], 1), "no rows"),
        (lambda: clvq_grids([1, 2], 0), "at least 1"),
        (lambda: voronoi_assign(np.ones((3, 2)), np.ones((3, 1))), "does not suit"),
        (lambda: cell_quantiles([1, 2], [1], np.ones((1, 1, 1)), 0.5), "one for each row"),
        (lambda: cell_quantiles([1, 2], [1, 2], np.ones((1, 1, 1)), 95), "between 0 and 1"),
        (lambda: predict_quantiles([1], [[1.0]], [[1.0]]), "must have shape"),
        (lambda: clvq_grids([1e308, -1e308, 0], 1), "X must hold finite numbers of magnitude"),
        (lambda: clvq_grids(np.ones((3, 0)), 1), "at least one column"),
        (lambda: clvq_grids(np.ones((3, 1, 1)), 1), "a row for each point"),
        (lambda: voronoi_assign([2e200], [-1e200, 1e200]), "magnitude"),
        (lambda: voronoi_assign([1], [0, np.inf]), "a grid must hold finite"),
        (lambda: voronoi_assign([1], []), "does not suit"),
        (lambda: cell_quantiles([1], [1], np.ones((1, 0, 1)), 0.5), "must have shape"),
        (lambda: cell_quantiles([1], [1], np.ones((1, 1, 2)), 0.5), "does not suit"),
        (lambda: cell_quantiles([1], [np.nan], np.ones((1, 1, 1)), 0.5), "finite"),
        (lambda: cell_quantiles([1], [1], np.ones((1, 1, 1)), np.nan), "between 0 and 1"),
        (lambda: cell_quantiles([1], [1], np.ones((1, 1, 1)), np.array([0.5])), "between 0 and 1"),
        (lambda: predict_quantiles([1], np.ones((1, 2, 1)), [[1, 2, 3]]), r"shape \(1, 2\)"),
        (lambda: predict_quantiles([1], np.ones((2, 1, 1)), [[1]]), r"shape \(2, 1\)"),
        (lambda: predict_quantiles([1], np.ones((1, 1, 1)), 1), r"shape \(1, 1\)"),
        (lambda: predict_quantiles([1], np.ones((2, 1, 1)), [[1], [np.nan]]), "not NaN"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("count", [2.5, np.nan, np.inf, None])
def test_counts_must_be_integers(count):
    with pytest.raises(TypeError, match="must be integers"):
        clvq_grids([1, 2, 3], count)
    with pytest.raises(TypeError, match="must be integers"):
        clvq_grids([1, 2, 3], 2, n_grids=count)


def test_no_rows_give_empty_results():
    grids = np.ones((2, 3, 1))
    assert voronoi_assign([], grids[0]).shape == (0,)
    assert np.isnan(cell_quantiles([], [], grids, 0.5)).all()
    assert predict_quantiles([], grids, np.ones((2, 3))).shape == (0,)
