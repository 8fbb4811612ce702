"""Random divisions of one population into two arms, between which there is no real effect."""

from collections.abc import Iterator

import numpy as np

from streamq._kernels.summary_sums import C, sums_by_arm
from streamq.arrays import Floats, Ints
from streamq.sketch.bins import Layout
from streamq.sketch.cells import Cells
from streamq.sketch.summary import Summary

Split = tuple[Summary, Summary]


def split_users(cells: Cells, layout: Layout, rng: np.random.Generator) -> Iterator[Split]:
    """Deal the users into two even arms, again and again."""
    _, bins, counts = cells.rows()
    occupied, rows = np.unique(bins, return_inverse=True)
    totals = np.add.reduceat(counts, cells.starts[:-1])
    second = np.arange(len(totals)) % 2 == 1
    while True:
        rng.shuffle(second)
        sums = sums_by_arm(cells.starts, rows, counts, totals, second, len(occupied))
        yield (
            _summary(layout, occupied, sums[0], totals[~second]),
            _summary(layout, occupied, sums[1], totals[second]),
        )


def split_events(cells: Cells, layout: Layout, rng: np.random.Generator) -> Iterator[Split]:
    """Toss a coin for the arm of each event, again and again."""
    _, bins, counts = cells.rows()
    occupied, rows = np.unique(bins, return_inverse=True)
    merged = np.bincount(rows, counts).astype(np.int64)

    def independent(counts: Ints) -> Summary:
        sums = counts[:, None].astype(np.float64)
        return _summary(layout, occupied, sums, counts).ignoring_users()

    while True:
        heads = rng.binomial(merged, 0.5)
        yield independent(heads), independent(merged - heads)


def _summary(layout: Layout, bins: Ints, sums: Floats, totals: Ints) -> Summary:
    kept, squares = sums[:, C] > 0, float(np.square(totals, dtype=np.float64).sum())
    events, heaviest = int(totals.sum()), int(totals.max(initial=0))
    return Summary(layout, bins[kept], sums[kept], events, len(totals), squares, heaviest)
