"""A summary's rows of four sums, stored as 16-bit or 32-bit integers if they fit, else as floats.

Every refresh rewrites and reads all the rows of every window, so with many series its cost depends
on their size. Kernels see a row as one, two or four 64-bit words, so that one compiled version
serves all three types.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamq._kernels.decorators import inline, kernel, subroutine
from streamq.arrays import Bools, Floats, Ints, contiguous

C, CC, CP, CN = range(4)
"""The columns: the sums over users of c, c², cP and cN. See `sketch/summary.py`."""

Sums = NDArray[Any]
Bins = NDArray[np.int32]
Words = Ints

SUM_TYPES = {1: np.uint16, 2: np.uint32, 4: np.float64}
"""By the number of words in a row."""


def as_words(sums: Sums) -> Words:
    return contiguous(sums, sums.dtype.type).view(np.int64)


def as_sums(words: Words) -> Sums:
    return words.view(SUM_TYPES[words.shape[1]])


@inline
def sum_at(words: Words, row: int, column: int) -> float:
    at, width = np.uint64(row), words.shape[1]
    if width == 1:
        return float(words[at, 0] >> 16 * column & 0xFFFF)
    if width == 2:
        return float(words[at, column >> 1] >> 32 * (column & 1) & 0xFFFFFFFF)
    return float(np.int64(words[at, column]).view(np.float64))


@inline
def words_for(greatest: float) -> int:
    """The number of words in a row, given the greatest of all the sums."""
    return 1 if greatest < 2.0**16 else 2 if greatest < 2.0**32 else 4


@inline
def write_sums(words: Words, row: int, c: float, cc: float, cp: float, cn: float) -> None:
    at, width = np.uint64(row), words.shape[1]
    if width == 1:
        words[at, 0] = int(c) | int(cc) << 16 | int(cp) << 32 | int(cn) << 48
    elif width == 2:
        words[at, 0], words[at, 1] = int(c) | int(cc) << 32, int(cp) | int(cn) << 32
    else:
        words[at, C], words[at, CC] = np.float64(c).view(np.int64), np.float64(cc).view(np.int64)
        words[at, CP], words[at, CN] = np.float64(cp).view(np.int64), np.float64(cn).view(np.int64)


@subroutine
def to_sparse(dense: Floats, first_bin: int) -> tuple[Bins, Words]:
    """The occupied bins and their packed rows, from an array with a row for every bin."""
    rows, kept, greatest = np.empty(len(dense) + 1, np.int32), 0, 0.0
    for row in range(len(dense)):
        rows[np.uint64(kept)] = row
        kept += dense[row, C] != 0
        if dense[row, CN] > greatest:  # No other sum is greater.
            greatest = dense[row, CN]
    bins, words = np.empty(kept, np.int32), np.empty((kept, words_for(greatest)), np.int64)
    for i in range(kept):
        bins[i], at = first_bin + rows[i], np.uint64(rows[i])
        write_sums(words, i, dense[at, C], dense[at, CC], dense[at, CP], dense[at, CN])
    return bins, words


@kernel
def add_sums(bins_a: Bins, sums_a: Words, bins_b: Bins, sums_b: Words) -> tuple[Bins, Floats]:
    """Add the rows of two summaries, bin by bin."""
    bins = np.empty(len(bins_a) + len(bins_b), np.int32)
    sums = np.empty((len(bins), 4))
    a = b = kept = 0
    while a < len(bins_a) or b < len(bins_b):
        in_a = b == len(bins_b) or (a < len(bins_a) and bins_a[a] <= bins_b[b])
        in_b = a == len(bins_a) or (b < len(bins_b) and bins_b[b] <= bins_a[a])
        bins[kept] = bins_a[a] if in_a else bins_b[b]
        for column in range(4):
            sums[kept, column] = (sum_at(sums_a, a, column) if in_a else 0.0) + (
                sum_at(sums_b, b, column) if in_b else 0.0
            )
        a += in_a
        b += in_b
        kept += 1
    return bins[:kept].copy(), sums[:kept].copy()


@kernel
def sums_by_arm(
    starts: Ints, rows: Ints, counts: Ints, totals: Ints, second: Bools, bins: int
) -> Floats:
    """The dense sums of two arms, when the users for whom `second` is true form the second.

    `starts` divides the cells among the users, `rows` and `counts` give each cell's row of sums and
    its count, and `totals` has each user's N.
    """
    sums = np.zeros((2, bins, 4))
    for user in range(len(totals)):
        arm, below = int(second[user]), 0.0
        for cell in range(starts[user], starts[user + 1]):
            c, row = float(counts[cell]), rows[cell]
            sums[arm, row, C] += c
            sums[arm, row, CC] += c * c
            sums[arm, row, CP] += c * below
            sums[arm, row, CN] += c * totals[user]
            below += c
    return sums
