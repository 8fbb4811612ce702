"""A/A splits: random divisions of one sample into two arms, so that the true effect is zero."""

from collections.abc import Iterator

import numpy as np

from streamq._kernels.summary_sums import C, sums_by_arm
from streamq.arrays import Floats, Ints
from streamq.sketch.bins import Layout
from streamq.sketch.cells import Cells
from streamq.sketch.summary import Summary

Split = tuple[Summary, Summary]


def split_users(cells: Cells, layout: Layout, rng: np.random.Generator) -> Iterator[Split]:
    """Yield endless random splits of the users into two arms whose sizes differ by at most one."""
    _, bins, counts = cells.rows()
    occupied, rows = np.unique(bins, return_inverse=True)
    per_user = np.add.reduceat(counts, cells.starts[:-1])
    in_second = np.arange(len(per_user)) % 2 == 1
    while True:
        rng.shuffle(in_second)
        sums = sums_by_arm(cells.starts, rows, counts, per_user, in_second, len(occupied))
        yield (
            _summary(layout, occupied, sums[0], per_user[~in_second]),
            _summary(layout, occupied, sums[1], per_user[in_second]),
        )


def split_events(cells: Cells, layout: Layout, rng: np.random.Generator) -> Iterator[Split]:
    """Yield endless splits that put each event in either arm with probability 1/2."""
    _, bins, counts = cells.rows()
    occupied, rows = np.unique(bins, return_inverse=True)
    histogram = np.bincount(rows, counts).astype(np.int64)

    def independent(counts: Ints) -> Summary:
        sums = counts[:, None].astype(np.float64)
        return _summary(layout, occupied, sums, counts).ignoring_users()

    while True:
        first_arm = rng.binomial(histogram, 0.5)
        yield independent(first_arm), independent(histogram - first_arm)


def _summary(layout: Layout, bins: Ints, sums: Floats, per_user: Ints) -> Summary:
    """One arm's summary, from its sums for each of `bins` and its event count for each user."""
    kept, squares = sums[:, C] > 0, float(np.square(per_user, dtype=np.float64).sum())
    events, heaviest = int(per_user.sum()), int(per_user.max(initial=0))
    return Summary(layout, bins[kept], sums[kept], events, len(per_user), squares, heaviest)
