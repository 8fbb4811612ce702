"""Conditional quantiles by optimal quantization (Charlier, Paindaveine and Saracco, 2015).

A grid of points divides the covariates into Voronoi cells, and each cell has a sample quantile.
Many grids are fitted to bootstrap samples and their predictions are averaged. The grids themselves
are never averaged, because cell j of one has nothing to do with cell j of the next.

Covariates have a row for each observation. Distances are Euclidean, so put the columns on one
scale, of about unit variance, first.
"""

import numpy as np
from numpy.typing import ArrayLike

from streamq._kernels.quantization import assign_nearest, learn_grid, r8_by_cell
from streamq.arrays import Floats, Ints

_GREATEST_FIRST_STEP = 0.5


def clvq_grids(
    X: ArrayLike,
    N: int,
    *,
    n_grids: int = 50,
    p: float = 2,
    random_state: np.random.Generator | np.random.RandomState | int | None = None,
) -> Floats:
    """Grids by competitive learning vector quantization, of shape (n_grids, points, dimensions).

    Each starts at `N` distinct rows of `X`, or at all of them if there are fewer, and takes one
    pass over a bootstrap sample to lower the mean `p`-th power of the distance to the grid.
    """
    rows = _points(X)
    if N < 1 or n_grids < 1 or not 1 <= p < np.inf:
        raise ValueError(f"N, n_grids and p must each be at least 1; got {N}, {n_grids} and {p}")
    if not len(rows):
        raise ValueError("X has no rows to fit a grid to")
    rng = np.random.default_rng(random_state)  # type: ignore[arg-type, unused-ignore]
    distinct, repeats = np.unique(rows, axis=0, return_counts=True)
    grids = np.empty((n_grids, min(N, len(distinct)), rows.shape[1]))
    for grid in grids:
        grid[:] = rng.choice(distinct, len(grid), replace=False, p=repeats / len(rows))
        stimuli = rows[rng.integers(len(rows), size=len(rows))]
        # The first step is the starting grid's own error: a fine grid needs only small moves.
        trial = stimuli[: 10 * len(grid)]
        error = np.sqrt(np.square(trial - grid[assign_nearest(trial, grid)]).sum(axis=1).mean())
        learn_grid(grid, stimuli, min(error, _GREATEST_FIRST_STEP), float(p))
    return grids


def voronoi_assign(X: ArrayLike, grid: ArrayLike) -> Ints:
    """For each row of `X`, the index of the nearest point of one grid."""
    rows, points = _points(X), _points(grid)
    if not len(points) or rows.shape[1] != points.shape[1]:
        raise ValueError(f"a grid of shape {points.shape} does not suit X of shape {rows.shape}")
    return assign_nearest(rows, points)


def cell_quantiles(X: ArrayLike, y: ArrayLike, grids: ArrayLike, tau: float) -> Floats:
    """The `tau` quantile (R8) of `y` in each cell of each grid; NaN where a cell is empty."""
    rows, values, stack = _points(X), np.asarray(y, np.float64), _stack(grids)
    if not 0 < tau < 1:
        raise ValueError(f"tau must be between 0 and 1, such as 0.95; got {tau}")
    if values.shape != (len(rows),) or not np.isfinite(values).all():
        raise ValueError(f"y must be {len(rows)} finite numbers, one for each row of X")
    order = np.argsort(values)
    rows, values = rows[order], values[order]
    return np.array(
        [r8_by_cell(values, voronoi_assign(rows, grid), len(grid), tau) for grid in stack]
    )


def predict_quantiles(X: ArrayLike, grids: ArrayLike, quantiles: ArrayLike) -> Floats:
    """For each row of `X`, the mean over the grids of its nearest occupied cell's quantile."""
    rows, stack = _points(X), _stack(grids)
    total = np.zeros(len(rows))
    for grid, cells in zip(stack, np.asarray(quantiles, np.float64), strict=True):
        occupied = ~np.isnan(cells)
        total += cells[occupied][voronoi_assign(rows, grid[occupied])]
    return total / len(stack)


def _points(X: ArrayLike) -> Floats:
    points = np.asarray(X, np.float64)
    if points.ndim not in (1, 2) or not np.isfinite(points).all():
        raise ValueError("covariates must be finite numbers, with a row for each observation")
    return np.ascontiguousarray(points[:, None] if points.ndim == 1 else points)


def _stack(grids: ArrayLike) -> Floats:
    stack = np.asarray(grids, np.float64)
    if stack.ndim != 3 or not stack.size:
        raise ValueError(f"grids must have shape (n_grids, points, dimensions); got {stack.shape}")
    return stack
