"""Vector quantization: fits a grid of points, and assigns rows to their nearest point.

Nothing here checks bounds. Callers must pass a grid with at least one point, and with as many
columns as the rows.
"""

import numpy as np

from streamq._kernels.decorators import kernel
from streamq.arrays import Floats, Ints


@kernel
def _nearest(rows: Floats, row: int, grid: Floats) -> tuple[int, float]:
    """Return the index of the grid point nearest to a row, and its squared distance.

    A tie goes to the first point.
    """
    best, best_distance = 0, np.inf
    for point in range(len(grid)):
        distance = 0.0
        for axis in range(grid.shape[1]):
            distance += (rows[row, axis] - grid[point, axis]) ** 2
        if distance < best_distance:
            best, best_distance = point, distance
    return best, best_distance


@kernel
def assign_nearest(rows: Floats, grid: Floats) -> Ints:
    """Return the index of the nearest grid point for each row."""
    cells = np.empty(len(rows), np.int64)
    for row in range(len(rows)):
        cells[row] = _nearest(rows, row, grid)[0]
    return cells


@kernel
def learn_grid(grid: Floats, samples: Floats, first_step: float, p: float) -> None:
    """Move the nearest grid point toward each sample in turn, never past it. Updates `grid`."""
    a, b = 4.0 * len(grid), (np.pi / len(grid)) ** 2
    for t in range(len(samples)):
        nearest, squared = _nearest(samples, t, grid)
        if squared > 0:
            step = first_step * a / (a + first_step * b * t)
            if p != 2:
                step = min(1.0, step * squared ** (p / 2 - 1))
            for axis in range(grid.shape[1]):
                grid[nearest, axis] += step * (samples[t, axis] - grid[nearest, axis])


@kernel
def r8_by_cell(sorted_values: Floats, cells: Ints, cell_count: int, tau: float) -> Floats:
    """Return the `tau` quantile (Hyndman and Fan's type 8) of each cell; NaN for an empty cell.

    `cells` must have an index in `range(cell_count)` for each value. The values are in ascending
    order overall, and so also within each cell, which therefore needs no sort of its own.
    """
    counts = np.zeros(cell_count, np.int64)
    for cell in cells:
        counts[cell] += 1
    ranks = np.empty(cell_count)
    for cell in range(cell_count):
        ranks[cell] = min(max(tau * (counts[cell] + 1 / 3) + 1 / 3, 1.0), counts[cell])
    quantiles = np.full(cell_count, np.nan)
    seen = np.zeros(cell_count, np.int64)
    for row in range(len(sorted_values)):
        cell = cells[row]
        seen[cell] += 1
        floor_rank = int(ranks[cell])
        if seen[cell] == floor_rank:
            quantiles[cell] = sorted_values[row]
        elif seen[cell] == floor_rank + 1:
            quantiles[cell] += (ranks[cell] - floor_rank) * (sorted_values[row] - quantiles[cell])
    return quantiles
