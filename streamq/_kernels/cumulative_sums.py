"""Cumulative sums over the bins of many summaries."""

import numpy as np

from streamq._kernels.decorators import inline, kernel
from streamq._kernels.summary_sums import CC, CN, CP, Bins, C, Words, sum_at
from streamq._kernels.typed_list import TypedList
from streamq.arrays import Floats, Ints

STRIDE = 8
_Tables = TypedList[tuple[Bins, Words]]


@inline
def _passing(
    words: Words, row: int, part: float, s: float, ss: float, sn: float
) -> tuple[float, float, float]:
    squares = 2 * part * sum_at(words, row, CP) + part * part * sum_at(words, row, CC)
    return s + part * sum_at(words, row, C), ss + squares, sn + part * sum_at(words, row, CN)


@kernel
def strided_sums(tables: _Tables, count: int) -> Floats:
    marks, mark = np.empty((3, count)), 0
    for _, words in tables.items:
        s = ss = sn = 0.0
        for start in range(0, len(words), STRIDE):
            marks[0, mark], marks[1, mark], marks[2, mark], mark = s, ss, sn, mark + 1
            for row in range(start, min(start + STRIDE, len(words))):
                s, ss, sn = _passing(words, row, 1.0, s, ss, sn)
    return marks


@kernel
def find_ranks(
    tables: _Tables, firsts: Ints, marks: Floats, which: Ints, ranks: Floats
) -> tuple[Ints, Ints, Floats, Floats]:
    position, index = np.zeros(ranks.shape, np.int64), np.zeros(ranks.shape, np.int64)
    before, through = np.full(ranks.shape, np.nan), np.full(ranks.shape, np.nan)
    items = tables.items
    for row in range(len(ranks)):
        (bins, words), first = items[which[row]], firsts[which[row]]
        for column in range(ranks.shape[1] if len(bins) else 0):
            rank, mark, left = ranks[row, column], first, firsts[which[row] + 1] - first
            while left > 1:
                half = left >> 1
                mark, left = mark + half * (marks[0, mark + half] < rank), left - half
            at, total = (mark - first) * STRIDE, marks[0, mark]
            while at < len(bins) - 1 and total + sum_at(words, at, C) < rank:
                at, total = at + 1, total + sum_at(words, at, C)
            position[row, column], index[row, column] = at, bins[at]
            before[row, column], through[row, column] = total, total + sum_at(words, at, C)
    return position, index, before, through


@kernel
def sums_under(
    tables: _Tables, firsts: Ints, marks: Floats, which: Ints, position: Ints, fraction: Floats
) -> Floats:
    sums = np.full((3, *position.shape), np.nan)
    for row in range(len(position)):
        words = tables.items[which[row]][1]
        for cut in range(position.shape[1] if len(words) else 0):
            at = position[row, cut]
            mark = firsts[which[row]] + at // STRIDE
            s, ss, sn = marks[0, mark], marks[1, mark], marks[2, mark]
            for passed in range(at - at % STRIDE, at):
                s, ss, sn = _passing(words, passed, 1.0, s, ss, sn)
            s, ss, sn = _passing(words, at, fraction[row, cut], s, ss, sn)
            sums[0, row, cut], sums[1, row, cut], sums[2, row, cut] = s, ss, sn
    return sums
