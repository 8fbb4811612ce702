"""Adds cells to users' histograms, or removes them, and keeps the summary's sums up to date.

N, P and the sums C, CC, CP and CN are defined in `sketch/summary.py`.
"""

import numpy as np

from streamq._kernels.cell_arena import (
    GAPS_SHAPE,
    MAX_CELL_WORDS,
    Arena,
    bin_at,
    capacity,
    compact,
    has_room,
    heaviest_user,
    open_run,
    read_cell,
    replace_run,
    write_cell,
)
from streamq._kernels.constants import COUNT_BITS, MAX_COUNT
from streamq._kernels.count_cells import CellArrays
from streamq._kernels.decorators import ZERO, inline, kernel, subroutine
from streamq._kernels.intrinsics import AHEAD, prefetch
from streamq._kernels.summary_sums import CC, CN, CP, Bins, C, Words, sum_at, to_sparse
from streamq._kernels.typed_list import TypedList
from streamq._kernels.user_table import reserve_slots, run_at
from streamq.arrays import Floats, Ints

COUNTERS = 7
TAKEN, USED, RESERVED, CELLS, USERS, EVENTS, HEAVIEST = range(COUNTERS)
"""Indices into a window's counters.

TAKEN is the number of table slots in use. USED is the number of arena words in use, and RESERVED
leaves out the gaps among them. The rest count cells, users, events and the heaviest user's events.
"""

Update = tuple[Ints, Arena, Ints, Bins, Words, CellArrays]
"""A window's table, arena and counters, its summary's bins and sums, and the cells to apply."""

Updated = tuple[Ints, Arena, Bins, Words, float]
"""The new table, arena, bins and sums, and the change in ΣN². The counters change in place."""


@kernel
def update_each(updates: TypedList[Update], sign: int) -> list[Updated]:
    """Add each update's cells, or remove them if `sign` is -1. No update may be empty.

    The table and arena that were passed in must not be used afterwards.
    """
    results = []
    for table, arena, counters, bins, sums, cells in updates.items:
        users, starts, packed = cells
        table, counters[TAKEN], slots = reserve_slots(
            table, counters[TAKEN], counters[USERS], users
        )
        dense, first_bin = _to_dense(bins, sums, packed)
        done, heaviest_changed, squares = ZERO, 0, 0.0
        while done < len(slots):
            done, heaviest, more = _apply(
                table, arena, counters, slots, starts, packed, sign, dense, first_bin, done
            )
            heaviest_changed, squares = max(heaviest_changed, heaviest), squares + more
            if done < len(slots):
                growth = len(packed) - starts[done] + len(slots) - done if sign > 0 else 0
                growth += _max_run_length(table, slots, starts, done)
                arena, end = compact(table, arena, counters[RESERVED], growth)
                counters[USED] = end - 1
        if sign < 0 and heaviest_changed == counters[HEAVIEST]:
            counters[HEAVIEST] = heaviest_user(table, arena)
        else:
            counters[HEAVIEST] = max(counters[HEAVIEST], heaviest_changed)
        bins, sums = to_sparse(dense, first_bin)
        results.append((table, arena, bins, sums, squares))
    return results


@subroutine
def _apply(
    table: Ints,
    arena: Arena,
    counters: Ints,
    slots: Ints,
    starts: Ints,
    packed: Ints,
    sign: int,
    dense: Floats,
    first_bin: int,
    user: int,
) -> tuple[int, int, float]:
    """Apply the cells of each user from index `user` on, until the arena is full.

    Returns the index at which it stopped, the greatest N that it met, and the change in ΣN².
    Every term changes by exactly new minus old, so the summary depends only on the counts and not
    on how they arrived. A name ending in 0 is from before the change, and one in 1 from after it.
    """
    end, last, squares, heaviest = counters[USED] + 1, len(slots) - 1, 0.0, 0
    gaps = np.zeros(GAPS_SHAPE, np.int64)
    while user <= last and has_room(arena, end, _max_run_length(table, slots, starts, user)):
        prefetch(table, slots[min(user + 2 * AHEAD, last)])
        prefetch(arena, run_at(table, slots[min(user + AHEAD, last)])[0])
        start, length = run_at(table, slots[user])
        (n0, at), stop = open_run(arena, start, length), start + length
        more = grown = p0 = shift = ZERO  # P1 is P0 + shift.
        for j in range(starts[user], starts[user + 1]):
            more += sign * (packed[np.uint64(j)] & MAX_COUNT)
        n1 = n0 + more
        out = write_cell(arena, end, 0, n1)
        for j in range(starts[user], starts[user + 1]):
            b, change = packed[np.uint64(j)] >> COUNT_BITS, packed[np.uint64(j)] & MAX_COUNT
            while at < stop and bin_at(arena, at) < b:
                count, at, out = _copy_cell(arena, at, out, dense, first_bin, shift, more)
                p0 += count
            count0 = 0
            if at < stop and bin_at(arena, at) == b:
                _, count0, at = read_cell(arena, at)
            count1 = count0 + sign * change
            if not 0 <= count1 <= MAX_COUNT:
                raise OverflowError("a user's count in one bin left the range 0 to 7e13")
            out = write_cell(arena, out, b, count1)
            c0, c1, row = float(count0), float(count1), np.uint64(b - first_bin)
            dense[row, C] += c1 - c0
            dense[row, CC] += c1 * c1 - c0 * c0
            dense[row, CP] += c1 * (p0 + shift) - c0 * p0
            dense[row, CN] += c1 * n1 - c0 * n0
            p0, shift = p0 + count0, shift + sign * change
            grown += (count1 > 0) - (count0 > 0)
        while at < stop:
            _, at, out = _copy_cell(arena, at, out, dense, first_bin, more, more)
        counters[RESERVED] += capacity(out - end) - capacity(length)
        counters[CELLS] += grown
        counters[USERS] += (n1 > 0) - (n0 > 0)
        counters[EVENTS] += more
        end = replace_run(table, arena, gaps, slots[user], end, out - end)
        squares += float(n1) * n1 - float(n0) * n0
        heaviest, user = max(heaviest, n0, n1), user + 1
    counters[USED] = end - 1
    return user, heaviest, squares


@inline
def _max_run_length(table: Ints, slots: Ints, starts: Ints, user: int) -> int:
    """The most words that a user's run can have after their change."""
    changes: int = starts[user + 1] - starts[user]
    return run_at(table, slots[user])[1] + MAX_CELL_WORDS * (changes + 1)


@inline
def _copy_cell(
    arena: Arena, at: int, out: int, dense: Floats, first_bin: int, below: int, more: int
) -> tuple[int, int, int]:
    """Copy an unchanged cell, whose user's P grew by `below` and whose N grew by `more`.

    Returns the cell's count, and the next indices to read and to write.
    """
    b, count, at = read_cell(arena, at)
    dense[np.uint64(b - first_bin), CP] += count * float(below)
    dense[np.uint64(b - first_bin), CN] += count * float(more)
    return count, at, write_cell(arena, out, b, count)


@subroutine
def _to_dense(bins: Bins, sums: Words, packed: Ints) -> tuple[Floats, int]:
    """The sums with a row for every bin that `bins` and `packed` span, and the first such bin."""
    least = most = packed[0]
    for i in range(len(packed)):
        least, most = min(least, packed[i]), max(most, packed[i])
    first, last = least >> COUNT_BITS, most >> COUNT_BITS
    if len(bins):
        first, last = min(first, bins[0]), max(last, bins[-1])
    dense = np.zeros((last - first + 1, 4))
    for i in range(len(bins)):
        for column in range(4):
            dense[np.uint64(bins[i] - first), column] = sum_at(sums, i, column)
    return dense, first
