"""Updates the fine histograms of windows whose users' counts are in coarse bins."""

from collections.abc import Sequence

import numpy as np

from streamq._kernels.constants import COUNT_BITS
from streamq._kernels.summary_sums import C, as_sums
from streamq._kernels.typed_list import typed_list
from streamq._kernels.update_counts import update_counts
from streamq.sketch.cells import Cells
from streamq.sketch.summary import BinSums


def change_each(changes: Sequence[tuple[BinSums, Cells]], sign: int) -> list[BinSums]:
    """Each histogram plus the cells, or minus them if `sign` is -1. The cells have a single id."""
    updates = [(*histogram.table, cells.packed) for histogram, cells in changes]
    updated = update_counts(typed_list(updates), sign) if updates else []
    return [BinSums(bins, as_sums(words)) for bins, words in updated]


def as_cells(histogram: BinSums) -> Cells:
    """The counts of a histogram that is not empty, under the id zero."""
    packed = histogram.bins.astype(np.int64) << COUNT_BITS | histogram.sums[:, C].astype(np.int64)
    return Cells(np.zeros(1, np.uint64), np.array([0, len(packed)]), packed)
