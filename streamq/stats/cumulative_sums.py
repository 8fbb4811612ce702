"""Cumulative sums over the bins of many summaries, in order of value.

A user has S of their N events below a cut. Moving the cut past a bin that holds c of their events
takes S from P to P + c, so ΣS grows by Σc, ΣS² by Σ(2cP + c²) and ΣSN by ΣcN. One pass stores the
three sums at every `STRIDE`-th bin, and a lookup continues from the nearest stored sums below it.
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
from streamq.sketch.summary import NO_SUMS, BinSums


class CumulativeSums:
    """Lookups take arrays whose row i refers to the summary at index `which[i]`."""

    def __init__(self, summaries: Sequence[BinSums]) -> None:
        tables = [one.table for one in (*summaries, NO_SUMS)]  # A typed list cannot be empty.
        self._offsets = np.cumsum([0, *(-(-len(bins) // STRIDE) for bins, _ in tables)])
        self._tables = typed_list(tables)
        self._stored_sums = strided_sums(self._tables, self._offsets[-1])

    def find(self, which: Ints, ranks: Floats) -> tuple[Ints, Ints, Floats, Floats]:
        """The first bin whose cumulative count reaches each rank, or the last bin if none does.

        Returns its position among the occupied bins, its index in the layout, and the cumulative
        counts without it and with it.
        """
        return find_ranks(
            self._tables, self._offsets, self._stored_sums, which, np.ascontiguousarray(ranks)
        )

    def under(self, which: Ints, position: Ints, fraction: Floats) -> Floats:
        """ΣS, ΣS² and ΣSN, for cuts that lie `fraction` of the way through those bins."""
        return sums_under(self._tables, self._offsets, self._stored_sums, which, position, fraction)
