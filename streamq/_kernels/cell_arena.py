"""The arena in which `UserHistograms` keeps its cells, at 4 bytes each.

A user's run is their number of events and then their cells, in rising order of bin. Each is a word,
`bin << _COUNT_BITS | count`; a larger count is written as zero, and follows in two more words.
A long run has spare room, so that it can usually grow in place. One that outgrows it moves to the
arena's free end.
"""

import numpy as np
from numpy.typing import NDArray

from streamq._kernels.constants import BIN_BITS, COUNT_BITS
from streamq._kernels.count_cells import CellArrays
from streamq._kernels.decorators import inline, kernel, subroutine
from streamq._kernels.intrinsics import AHEAD, allocate, prefetch
from streamq._kernels.typed_list import TypedList
from streamq._kernels.user_table import USER, run_at, set_run
from streamq.arrays import Ints

Arena = NDArray[np.uint32]

WIDEST = 3
"""The most words that a cell takes."""

_COUNT_BITS = 32 - BIN_BITS
_NARROW = (1 << _COUNT_BITS) - 1
_SHORT = 8


@inline
def read(arena: Arena, at: int) -> tuple[int, int, int]:
    """A cell's bin and count, and where the next one is."""
    word = int(np.int64(arena[np.uint64(at)]))
    if word & _NARROW:
        return word >> _COUNT_BITS, word & _NARROW, at + 1
    count = np.int64(arena[np.uint64(at + 1)]) << 32 | np.int64(arena[np.uint64(at + 2)])
    return word >> _COUNT_BITS, int(count), at + WIDEST


@inline
def write(arena: Arena, at: int, b: int, count: int) -> int:
    """Returns where the next cell goes, which is the same place if `count` is zero."""
    if count <= _NARROW:
        arena[np.uint64(at)] = b << _COUNT_BITS | count
        return at + (count > 0)
    arena[np.uint64(at)] = b << _COUNT_BITS
    arena[np.uint64(at + 1)], arena[np.uint64(at + 2)] = count >> 32, count & 0xFFFFFFFF
    return at + WIDEST


@inline
def bin_at(arena: Arena, at: int) -> int:
    return int(np.int64(arena[np.uint64(at)])) >> _COUNT_BITS


@inline
def open_run(arena: Arena, start: int, length: int) -> tuple[int, int]:
    """A run's number of events, and where its cells start."""
    if not length:
        return 0, start
    _, events, first = read(arena, start)
    return events, first


@inline
def capacity(length: int) -> int:
    """`length`, rounded up to three significant bits, which is less than a quarter more."""
    spare = 0
    while length > _SHORT << spare:
        spare += 1
    return -(-length >> spare) << spare


@inline
def has_room(arena: Arena, end: int, length: int) -> bool:
    return end + capacity(length) + _SHORT <= len(arena)


@inline
def settle(table: Ints, arena: Arena, slot: int, end: int, length: int) -> int:
    """Give a slot the run that was written at the free `end`. Returns the new end."""
    start, held = run_at(table, slot)
    if length <= capacity(held):
        for i in range(length):
            arena[np.uint64(start + i)] = arena[np.uint64(end + i)]
    else:
        start, end = end, end + capacity(length)
    set_run(table, slot, start, length)
    return end


@inline
def prefetch_run(table: Ints, arena: Arena, slot: int) -> None:
    start, length = run_at(table, slot)
    prefetch(arena, start)
    prefetch(arena, start + length - 1)


@subroutine
def compact(table: Ints, old: Arena, held: int, more: int) -> tuple[Arena, int]:
    """A new arena without the gaps that moved runs left, and its end.

    `held` is the runs' total capacity. They all have room to move once more, and to grow by `more`.
    """
    new, end = allocate(held + capacity(more) // 2 + _SHORT).view(np.uint32), 1
    for slot in range(len(table)):
        prefetch_run(table, old, min(slot + 2 * AHEAD, len(table) - 1))
        start, length = run_at(table, slot)
        for i in range(_SHORT):  # Copying too much is quicker than guessing wrongly where it ends.
            new[np.uint64(end + i)] = old[np.uint64(start + i)]
        for i in range(_SHORT, length):
            new[np.uint64(end + i)] = old[np.uint64(start + i)]
        set_run(table, slot, end * (start > 0), length)
        end += capacity(length)
    return new, end


@subroutine
def heaviest_user(table: Ints, arena: Arena) -> int:
    most = 0
    for slot in range(len(table)):
        prefetch_run(table, arena, min(slot + 2 * AHEAD, len(table) - 1))
        start, length = run_at(table, slot)
        most = max(most, open_run(arena, start, length)[0])
    return most


@kernel
def export_each(stores: TypedList[tuple[Ints, Arena, int, int]]) -> list[CellArrays]:
    """From each table and arena, with their numbers of users and of cells."""
    exported = []
    for table, arena, user_count, cell_count in stores.items:
        users, starts, packed = allocate(user_count), allocate(user_count + 1), allocate(cell_count)
        starts[0] = user = cells = 0
        for slot in range(len(table)):
            prefetch_run(table, arena, min(slot + 2 * AHEAD, len(table) - 1))
            start, length = run_at(table, slot)
            if length:
                at = open_run(arena, start, length)[1]
                while at < start + length:
                    b, count, at = read(arena, at)
                    packed[np.uint64(cells)], cells = b << COUNT_BITS | count, cells + 1
                users[user], starts[user + 1], user = table[slot, USER], cells, user + 1
        exported.append((users.view(np.uint64), starts, packed))
    return exported


def empty_arena() -> Arena:
    return np.zeros(1 + _SHORT, np.uint32)
