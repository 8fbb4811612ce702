"""Adds cells to histograms that have no users, or removes them."""

import numpy as np

from streamq._kernels.constants import COUNT_BITS, MAX_COUNT
from streamq._kernels.decorators import kernel
from streamq._kernels.summary_sums import Bins, C, Words, sum_at, words_for, write_sums
from streamq._kernels.typed_list import TypedList
from streamq.arrays import Ints


@kernel
def update_counts(
    updates: TypedList[tuple[Bins, Words, Ints]], sign: int
) -> list[tuple[Bins, Words]]:
    """The new bins and sums for each (bins, sums, cells in rising order of bin).

    The sums are those of a summary in which every event has a user of its own.
    """
    results = []
    for bins, sums, cells in updates.items:
        merged = np.empty(len(bins) + len(cells), np.int32)
        counts, most = np.empty(len(merged)), 0.0
        old = new = kept = 0
        while old < len(bins) or new < len(cells):
            b = cells[new] >> COUNT_BITS if new < len(cells) else MAX_COUNT
            count = 0.0
            if old < len(bins) and bins[old] <= b:
                b, count, old = np.int64(bins[old]), sum_at(sums, old, C), old + 1
            if new < len(cells) and cells[new] >> COUNT_BITS == b:
                count, new = count + sign * (cells[new] & MAX_COUNT), new + 1
            merged[kept], counts[kept], most = b, count, max(most, count)
            kept += count != 0
        words = np.empty((kept, words_for(most)), np.int64)
        for row in range(kept):
            write_sums(words, row, counts[row], counts[row], 0.0, counts[row])
        results.append((merged[:kept].copy(), words))
    return results
