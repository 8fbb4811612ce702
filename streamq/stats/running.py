"""Running sums up the bins of many summaries.

A user has S of their N events under a cut. Passing a bin takes their S from P to P + c, so ΣS grows
by Σc, ΣS² by Σ(2cP + c²) and ΣSN by ΣcN. One pass marks the three at every few bins, and each
question is then answered from the mark before it.
"""

from collections.abc import Sequence

import numpy as np

from streamq.arrays import Floats, Ints, inline, kernel
from streamq.jobs import Listed, listed
from streamq.sketch.summary import Summary
from streamq.sketch.sums import CC, CN, CP, Bins, C, Words, sum_at

_STEP = 8
_NONE = Summary()  # A list for a kernel cannot be empty.

_Tables = Listed[tuple[Bins, Words]]


class RunningSums:
    """Each row of a question is put to the summary that `which` gives for it."""

    def __init__(self, summaries: Sequence[Summary]) -> None:
        tables = [summary.table for summary in (*summaries, _NONE)]
        self._firsts = np.cumsum([0, *(-(-len(bins) // _STEP) for bins, _ in tables)])
        self._tables = listed(tables)
        self._marks = _mark(self._tables, self._firsts[-1])

    def find(self, which: Ints, ranks: Floats) -> tuple[Ints, Ints, Floats, Floats]:
        """The first bin whose running count reaches each rank, or else the last.

        That is its position, its index, and the count before it and through it.
        """
        return _find(self._tables, self._firsts, self._marks, which, np.ascontiguousarray(ranks))

    def under(self, which: Ints, position: Ints, fraction: Floats) -> Floats:
        """ΣS, ΣS² and ΣSN, for cuts that lie `fraction` of the way through those bins."""
        return _under(self._tables, self._firsts, self._marks, which, position, fraction)


@inline
def _passing(
    words: Words, row: int, part: float, s: float, ss: float, sn: float
) -> tuple[float, float, float]:
    squares = 2 * part * sum_at(words, row, CP) + part * part * sum_at(words, row, CC)
    return s + part * sum_at(words, row, C), ss + squares, sn + part * sum_at(words, row, CN)


@kernel
def _mark(tables: _Tables, count: int) -> Floats:
    marks, mark = np.empty((3, count)), 0
    for _, words in tables.items:
        s = ss = sn = 0.0
        for start in range(0, len(words), _STEP):
            marks[0, mark], marks[1, mark], marks[2, mark], mark = s, ss, sn, mark + 1
            for row in range(start, min(start + _STEP, len(words))):
                s, ss, sn = _passing(words, row, 1.0, s, ss, sn)
    return marks


@kernel
def _find(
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
            at, total = (mark - first) * _STEP, marks[0, mark]
            while at < len(bins) - 1 and total + sum_at(words, at, C) < rank:
                at, total = at + 1, total + sum_at(words, at, C)
            position[row, column], index[row, column] = at, bins[at]
            before[row, column], through[row, column] = total, total + sum_at(words, at, C)
    return position, index, before, through


@kernel
def _under(
    tables: _Tables, firsts: Ints, marks: Floats, which: Ints, position: Ints, fraction: Floats
) -> Floats:
    sums = np.full((3, *position.shape), np.nan)
    for row in range(len(position)):
        words = tables.items[which[row]][1]
        for cut in range(position.shape[1] if len(words) else 0):
            at = position[row, cut]
            mark = firsts[which[row]] + at // _STEP
            s, ss, sn = marks[0, mark], marks[1, mark], marks[2, mark]
            for passed in range(at - at % _STEP, at):
                s, ss, sn = _passing(words, passed, 1.0, s, ss, sn)
            s, ss, sn = _passing(words, at, fraction[row, cut], s, ss, sn)
            sums[0, row, cut], sums[1, row, cut], sums[2, row, cut] = s, ss, sn
    return sums
