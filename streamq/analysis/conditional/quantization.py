"""Conditional quantiles by optimal quantization (Charlier, Paindaveine and Saracco, 2015).

A grid of points divides the covariates into Voronoi cells, and each cell has a sample quantile.
Many grids are fitted to bootstrap samples and their predictions are averaged. The grids themselves
are never averaged, because cell j of one grid is unrelated to cell j of another.

Covariates have a row for each observation. Distances are Euclidean, so scale the columns to about
unit variance first.
"""

from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from streamq._kernels.quantization import assign_nearest, learn_grid, r8_by_cell
from streamq.arrays import Floats, Ints

_MAX_FIRST_STEP = 0.5
_MAX_COORDINATE = 1e150
"""Beyond this, squared distances can overflow, which makes all grid points equally distant."""


def clvq_grids(
    X: ArrayLike,
    N: int,
    *,
    n_grids: int = 50,
    p: float = 2,
    random_state: np.random.Generator | np.random.RandomState | int | None = None,
) -> Floats:
    """Fit grids to `X` by competitive learning vector quantization.

    Each grid starts at `N` distinct rows of `X`, and is refined in one pass over a bootstrap
    sample.

    Args:
        X: The covariates, of shape (rows, dimensions), or (rows,) for one dimension.
        N: The number of points in each grid. It is reduced to the number of distinct rows of `X` if
            there are fewer.
        n_grids: The number of grids.
        p: The grids minimize the mean `p`-th power of the distance to their nearest point.
        random_state: A seed or a NumPy generator.

    Returns:
        The grids, of shape (n_grids, points, dimensions).

    Raises:
        TypeError: `N` or `n_grids` is not an integer.
        ValueError: `X` is empty, misshapen or not finite, or `N`, `n_grids` or `p` is under 1.
    """
    rows = _as_points(X, "X")
    if not isinstance(N, Integral) or not isinstance(n_grids, Integral):
        raise TypeError(f"N and n_grids must be integers; got {N!r} and {n_grids!r}")
    if N < 1 or n_grids < 1 or not 1 <= p < np.inf:
        raise ValueError(f"N, n_grids and p must each be at least 1; got {N}, {n_grids} and {p}")
    if not len(rows):
        raise ValueError("X has no rows to fit a grid to")
    rng = np.random.default_rng(random_state)  # type: ignore[arg-type, unused-ignore]
    distinct, counts = np.unique(rows, axis=0, return_counts=True)
    grids = np.empty((int(n_grids), min(int(N), len(distinct)), rows.shape[1]))
    for grid in grids:
        grid[:] = rng.choice(distinct, len(grid), replace=False, p=counts / len(rows))
        samples = rows[rng.integers(len(rows), size=len(rows))]
        # The first step size is the starting grid's root mean square error, because a fine grid
        # needs only small moves.
        trial = samples[: 10 * len(grid)]
        error = np.sqrt(np.square(trial - grid[assign_nearest(trial, grid)]).sum(axis=1).mean())
        learn_grid(grid, samples, min(error, _MAX_FIRST_STEP), float(p))
    return grids


def voronoi_assign(X: ArrayLike, grid: ArrayLike) -> Ints:
    """Assign each row of `X` to the nearest point of one grid.

    Args:
        X: The covariates, of shape (rows, dimensions), or (rows,) for one dimension.
        grid: The grid, of shape (points, dimensions), or (points,) for one dimension.

    Returns:
        The index of the nearest point for each row. A tie goes to the first point.

    Raises:
        ValueError: The grid is empty, the shapes do not match, or a number is not finite.
    """
    rows, points = _as_points(X, "X"), _as_points(grid, "a grid")
    if not len(points) or rows.shape[1] != points.shape[1]:
        raise ValueError(f"a grid of shape {points.shape} does not suit X of shape {rows.shape}")
    return assign_nearest(rows, points)


def cell_quantiles(X: ArrayLike, y: ArrayLike, grids: ArrayLike, tau: float) -> Floats:
    """Compute the quantile of `y` in each cell of each grid, by Hyndman and Fan's type 8 (R8).

    Args:
        X: The covariates, of shape (rows, dimensions), or (rows,) for one dimension.
        y: The value of each row of `X`.
        grids: The grids, of shape (n_grids, points, dimensions), as from `clvq_grids`.
        tau: The quantile, between 0 and 1.

    Returns:
        The quantiles, of shape (n_grids, points), with NaN for an empty cell.

    Raises:
        ValueError: The shapes do not match, a number is not finite, or `tau` is out of range.
    """
    rows, values, all_grids = _as_points(X, "X"), np.asarray(y, np.float64), _as_grids(grids)
    if np.ndim(tau) or not 0 < tau < 1:
        raise ValueError(f"tau must be between 0 and 1, such as 0.95; got {tau}")
    if values.shape != (len(rows),) or not np.isfinite(values).all():
        raise ValueError(f"y must be {len(rows)} finite numbers, one for each row of X")
    order = np.argsort(values)
    rows, values = rows[order], values[order]
    return np.array(
        [
            r8_by_cell(values, voronoi_assign(rows, grid), len(grid), float(tau))
            for grid in all_grids
        ]
    )


def predict_quantiles(X: ArrayLike, grids: ArrayLike, quantiles: ArrayLike) -> Floats:
    """Predict the quantile at each row of `X`.

    Args:
        X: The covariates, of shape (rows, dimensions), or (rows,) for one dimension.
        grids: The grids, of shape (n_grids, points, dimensions), as from `clvq_grids`.
        quantiles: The quantile in each cell, of shape (n_grids, points), as from `cell_quantiles`.
            NaN marks an empty cell.

    Returns:
        For each row, the quantile of its nearest non-empty cell, averaged over the grids.

    Raises:
        ValueError: The shapes do not match, a covariate is not finite, or all the cells of a grid
            are empty.
    """
    rows, all_grids = _as_points(X, "X"), _as_grids(grids)
    by_cell = np.asarray(quantiles, np.float64)
    if by_cell.shape != all_grids.shape[:2]:
        raise ValueError(
            f"quantiles must have shape {all_grids.shape[:2]}, one for each cell of each grid; "
            f"got {by_cell.shape}"
        )
    if np.isnan(by_cell).all(axis=1).any():
        raise ValueError("quantiles must have at least one cell in each grid that is not NaN")
    total = np.zeros(len(rows))
    for grid, cells in zip(all_grids, by_cell, strict=True):
        occupied = ~np.isnan(cells)
        total += cells[occupied][voronoi_assign(rows, grid[occupied])]
    return total / len(all_grids)


def _as_points(array: ArrayLike, name: str) -> Floats:
    """Validate `array`, and return it as a contiguous matrix with a row for each point."""
    points = np.asarray(array, np.float64)
    if points.ndim not in (1, 2) or points.shape[1:] == (0,):
        raise ValueError(
            f"{name} must have a row for each point and at least one column; "
            f"got shape {points.shape}"
        )
    # Any NaN makes both extremes NaN, and so fails the comparison.
    if not -_MAX_COORDINATE <= points.min(initial=0) <= points.max(initial=0) <= _MAX_COORDINATE:
        raise ValueError(f"{name} must hold finite numbers of magnitude at most {_MAX_COORDINATE}")
    return np.ascontiguousarray(points[:, None] if points.ndim == 1 else points)


def _as_grids(grids: ArrayLike) -> Floats:
    all_grids = np.asarray(grids, np.float64)
    if all_grids.ndim != 3 or not all_grids.size:
        raise ValueError(
            f"grids must have shape (n_grids, points, dimensions); got {all_grids.shape}"
        )
    return all_grids
