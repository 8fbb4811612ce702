"""Running sums up the bins of many summaries.

A user has S of their N events under a cut. Passing a bin takes their S from P to P + c, so ΣS grows
by Σc, ΣS² by Σ(2cP + c²) and ΣSN by ΣcN. One pass marks the three at every few bins, and each
question is then answered from the mark before it.
"""

from collections.abc import Sequence

import numpy as np

from streamq._kernels.cumulative_sums import (
    STRIDE,
    find_ranks,
    strided_sums,
    sums_under,
)
from streamq._kernels.typed_list import typed_list
from streamq.arrays import Floats, Ints
from streamq.sketch.summary import Summary

_NONE = Summary()  # A list for a kernel cannot be empty.


class CumulativeSums:
    """Each row of a question is put to the summary that `which` gives for it."""

    def __init__(self, summaries: Sequence[Summary]) -> None:
        tables = [summary.table for summary in (*summaries, _NONE)]
        self._firsts = np.cumsum([0, *(-(-len(bins) // STRIDE) for bins, _ in tables)])
        self._tables = typed_list(tables)
        self._marks = strided_sums(self._tables, self._firsts[-1])

    def find(self, which: Ints, ranks: Floats) -> tuple[Ints, Ints, Floats, Floats]:
        """The first bin whose running count reaches each rank, or else the last.

        That is its position, its index, and the count before it and through it.
        """
        return find_ranks(
            self._tables, self._firsts, self._marks, which, np.ascontiguousarray(ranks)
        )

    def under(self, which: Ints, position: Ints, fraction: Floats) -> Floats:
        """ΣS, ΣS² and ΣSN, for cuts that lie `fraction` of the way through those bins."""
        return sums_under(self._tables, self._firsts, self._marks, which, position, fraction)
