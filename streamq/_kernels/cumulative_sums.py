"""Cumulative sums over the bins of many summaries. `stats/cumulative_sums.py` has the formulas.

The sums are stored only at every `STRIDE`-th bin, and a query goes on from the entry before it.
`firsts` has the index of each summary's first entry, and `which` the summary of each query row.
"""

import numpy as np

from streamq._kernels.decorators import inline, kernel
from streamq._kernels.summary_sums import CC, CN, CP, Bins, C, Words, sum_at
from streamq._kernels.typed_list import TypedList
from streamq.arrays import Floats, Ints

STRIDE = 8
_Tables = TypedList[tuple[Bins, Words]]


@inline
def _add_bin(
    words: Words, row: int, part: float, s: float, ss: float, sn: float
) -> tuple[float, float, float]:
    """ΣS, ΣS² and ΣSN after the cut has moved through the fraction `part` of one more bin."""
    squares = 2 * part * sum_at(words, row, CP) + part * part * sum_at(words, row, CC)
    return s + part * sum_at(words, row, C), ss + squares, sn + part * sum_at(words, row, CN)


@kernel
def strided_sums(tables: _Tables, count: int) -> Floats:
    """ΣS, ΣS² and ΣSN below every `STRIDE`-th bin of each summary: `count` entries in all."""
    stored, entry = np.empty((3, count)), 0
    for _, words in tables.items:
        s = ss = sn = 0.0
        for start in range(0, len(words), STRIDE):
            stored[0, entry], stored[1, entry], stored[2, entry], entry = s, ss, sn, entry + 1
            for row in range(start, min(start + STRIDE, len(words))):
                s, ss, sn = _add_bin(words, row, 1.0, s, ss, sn)
    return stored


@kernel
def find_ranks(
    tables: _Tables, firsts: Ints, stored: Floats, which: Ints, ranks: Floats
) -> tuple[Ints, Ints, Floats, Floats]:
    """The bin that holds each rank: its position, index, and the counts before and through it."""
    position, index = np.zeros(ranks.shape, np.int64), np.zeros(ranks.shape, np.int64)
    before, through = np.full(ranks.shape, np.nan), np.full(ranks.shape, np.nan)
    items = tables.items
    for row in range(len(ranks)):
        (bins, words), first = items[which[row]], firsts[which[row]]
        for column in range(ranks.shape[1] if len(bins) else 0):
            rank, entry, left = ranks[row, column], first, firsts[which[row] + 1] - first
            while left > 1:
                half = left >> 1
                entry, left = entry + half * (stored[0, entry + half] < rank), left - half
            at, total = (entry - first) * STRIDE, stored[0, entry]
            while at < len(bins) - 1 and total + sum_at(words, at, C) < rank:
                at, total = at + 1, total + sum_at(words, at, C)
            position[row, column], index[row, column] = at, bins[at]
            before[row, column], through[row, column] = total, total + sum_at(words, at, C)
    return position, index, before, through


@kernel
def sums_under(
    tables: _Tables, firsts: Ints, stored: Floats, which: Ints, position: Ints, fraction: Floats
) -> Floats:
    """ΣS, ΣS² and ΣSN under cuts that lie `fraction` of the way through the bins at `position`."""
    sums = np.full((3, *position.shape), np.nan)
    for row in range(len(position)):
        words = tables.items[which[row]][1]
        for cut in range(position.shape[1] if len(words) else 0):
            at = position[row, cut]
            entry = firsts[which[row]] + at // STRIDE
            s, ss, sn = stored[0, entry], stored[1, entry], stored[2, entry]
            for passed in range(at - at % STRIDE, at):
                s, ss, sn = _add_bin(words, passed, 1.0, s, ss, sn)
            s, ss, sn = _add_bin(words, at, fraction[row, cut], s, ss, sn)
            sums[0, row, cut], sums[1, row, cut], sums[2, row, cut] = s, ss, sn
    return sums
