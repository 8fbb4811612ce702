"""Vector quantization: fits a grid of points, and assigns rows to the nearest."""

import numpy as np

from streamq._kernels.decorators import kernel
from streamq.arrays import Floats, Ints


@kernel
def _nearest(rows: Floats, row: int, grid: Floats) -> tuple[int, float]:
    """The first of the grid points nearest to a row, and its squared distance."""
    best, least = 0, np.inf
    for point in range(len(grid)):
        distance = 0.0
        for axis in range(grid.shape[1]):
            distance += (rows[row, axis] - grid[point, axis]) ** 2
        if distance < least:
            best, least = point, distance
    return best, least


@kernel
def assign_nearest(rows: Floats, grid: Floats) -> Ints:
    cells = np.empty(len(rows), np.int64)
    for row in range(len(rows)):
        cells[row] = _nearest(rows, row, grid)[0]
    return cells


@kernel
def learn_grid(grid: Floats, stimuli: Floats, first_step: float, p: float) -> None:
    """Pull the nearest grid point toward each stimulus in turn, and never past it."""
    a, b = 4.0 * len(grid), (np.pi / len(grid)) ** 2
    for t in range(len(stimuli)):
        winner, squared = _nearest(stimuli, t, grid)
        if squared > 0:
            step = first_step * a / (a + first_step * b * t)
            if p != 2:
                step = min(1.0, step * squared ** (p / 2 - 1))
            for axis in range(grid.shape[1]):
                grid[winner, axis] += step * (stimuli[t, axis] - grid[winner, axis])


@kernel
def r8_by_cell(rising: Floats, cells: Ints, size: int, tau: float) -> Floats:
    """Values dealt out in rising order stay in order within each cell, so none needs a sort."""
    counts = np.zeros(size, np.int64)
    for cell in cells:
        counts[cell] += 1
    ranks = np.empty(size)
    for cell in range(size):
        ranks[cell] = min(max(tau * (counts[cell] + 1 / 3) + 1 / 3, 1.0), counts[cell])
    quantiles = np.full(size, np.nan)
    seen = np.zeros(size, np.int64)
    for row in range(len(rising)):
        cell = cells[row]
        seen[cell] += 1
        whole = int(ranks[cell])
        if seen[cell] == whole:
            quantiles[cell] = rising[row]
        elif seen[cell] == whole + 1:
            quantiles[cell] += (ranks[cell] - whole) * (rising[row] - quantiles[cell])
    return quantiles
