"""The arena: one array of 32-bit words that holds the cells of all the users of a window.

Each user has a contiguous run of words: their total number of events, and then their cells in
rising order of bin. A cell is one word, `bin << _COUNT_BITS | count`. A count too large for that is
written as zero, and follows in two more words. The total is written like a cell in bin zero.

A long run has spare capacity, so it can usually grow in place. A run that outgrows it moves to the
end of the used part of the arena, and leaves a gap until the next compaction. Short runs move every
time that they grow, so within one update they take each other's gaps.
"""

import numpy as np
from numpy.typing import NDArray

from streamq._kernels.constants import BIN_BITS
from streamq._kernels.decorators import inline, subroutine
from streamq._kernels.intrinsics import AHEAD, prefetch
from streamq._kernels.large_arrays import in_huge_pages
from streamq._kernels.user_table import run_at, set_run
from streamq.arrays import Ints

Arena = NDArray[np.uint32]

MAX_CELL_WORDS = 3

_COUNT_BITS = 32 - BIN_BITS
_COUNT_MASK = (1 << _COUNT_BITS) - 1
_LARGE = 2**22
_SHORT_RUN = 8
"""Runs up to this length have no spare capacity. The arena ends in this many words of padding."""
GAPS_SHAPE = _SHORT_RUN + 1, 64


def empty_arena() -> Arena:
    return np.zeros(1 + _SHORT_RUN, np.uint32)


@inline
def read_cell(arena: Arena, at: int) -> tuple[int, int, int]:
    """The bin and count of the cell at `at`, and the index of the next cell."""
    word = int(np.int64(arena[np.uint64(at)]))
    if word & _COUNT_MASK:
        return word >> _COUNT_BITS, word & _COUNT_MASK, at + 1
    count = np.int64(arena[np.uint64(at + 1)]) << 32 | np.int64(arena[np.uint64(at + 2)])
    return word >> _COUNT_BITS, int(count), at + MAX_CELL_WORDS


@inline
def write_cell(arena: Arena, at: int, b: int, count: int) -> int:
    """Write a cell for bin `b`, and return the index of the next. A zero count takes no room."""
    if count <= _COUNT_MASK:
        arena[np.uint64(at)] = b << _COUNT_BITS | count
        return at + (count > 0)
    arena[np.uint64(at)] = b << _COUNT_BITS
    arena[np.uint64(at + 1)], arena[np.uint64(at + 2)] = count >> 32, count & 0xFFFFFFFF
    return at + MAX_CELL_WORDS


@inline
def bin_at(arena: Arena, at: int) -> int:
    return int(np.int64(arena[np.uint64(at)])) >> _COUNT_BITS


@inline
def open_run(arena: Arena, start: int, length: int) -> tuple[int, int]:
    """A run's total number of events, and the index of its first cell."""
    if not length:
        return 0, start
    _, events, first = read_cell(arena, start)
    return events, first


@inline
def capacity(length: int) -> int:
    """The words reserved for a run: its length rounded up to three significant bits."""
    shift = 0
    while length > _SHORT_RUN << shift:
        shift += 1
    return -(-length >> shift) << shift


@inline
def has_room(arena: Arena, end: int, length: int) -> bool:
    """Whether a run of `length` words fits after the used part, which stops at `end`."""
    return end + capacity(length) + _SHORT_RUN <= len(arena)


@inline
def replace_run(table: Ints, arena: Arena, gaps: Ints, slot: int, end: int, length: int) -> int:
    """Make the run just written at `end` the run of `slot`. Returns the new end of the used part.

    It is copied over the slot's old run if it fits there, or else into a gap of its own length.
    Otherwise it stays where it is. Row i of `gaps` is a stack of the starts of gaps of i words,
    after their number. Its shape is `GAPS_SHAPE`, and it starts as zeros.
    """
    start, old_length = run_at(table, slot)
    if length > capacity(old_length):
        if 0 < old_length <= _SHORT_RUN and gaps[old_length, 0] + 1 < gaps.shape[1]:
            gaps[old_length, 0] += 1
            gaps[old_length, gaps[old_length, 0]] = start
        if length > _SHORT_RUN or not gaps[length, 0]:
            set_run(table, slot, end, length)
            return end + capacity(length)
        start = gaps[length, gaps[length, 0]]
        gaps[length, 0] -= 1
    for i in range(length):
        arena[np.uint64(start + i)] = arena[np.uint64(end + i)]
    set_run(table, slot, start, length)
    return end


@subroutine
def compact(table: Ints, old: Arena, reserved: int, more: int) -> tuple[Arena, int]:
    """Copy the runs into a new arena without gaps. Returns it, and the end of its used part.

    `reserved` is the runs' total capacity. The new arena leaves room for `more` words of growth,
    and for every run to move once, or a third of them if it is large.
    """
    spare = max(min(reserved, _LARGE), reserved // 3) + 2 * _SHORT_RUN
    new, end = in_huge_pages(np.empty(reserved + spare + capacity(more), np.uint32)), 1
    for slot in range(len(table)):
        prefetch(old, run_at(table, min(slot + 2 * AHEAD, len(table) - 1))[0])
        start, length = run_at(table, slot)
        # A copy of fixed length is quicker than a branch on the length. The next run overwrites
        # any excess.
        for i in range(_SHORT_RUN):
            new[np.uint64(end + i)] = old[np.uint64(start + i)]
        for i in range(_SHORT_RUN, length):
            new[np.uint64(end + i)] = old[np.uint64(start + i)]
        set_run(table, slot, end * (start > 0), length)
        end += capacity(length)
    return new, end


@subroutine
def heaviest_user(table: Ints, arena: Arena) -> int:
    """The greatest number of events that any one user has."""
    most = 0
    for slot in range(len(table)):
        start, length = run_at(table, slot)
        most = max(most, open_run(arena, start, length)[0])
    return most
