"""Merges changes into users' cells, and replaces those users' terms in the summary's sums."""

import numpy as np

from streamq._kernels.cell_arena import (
    WIDEST,
    Arena,
    bin_at,
    capacity,
    compact,
    has_room,
    heaviest_user,
    open_run,
    prefetch_run,
    read,
    settle,
    write,
)
from streamq._kernels.constants import COUNT_BITS, MAX_COUNT
from streamq._kernels.count_cells import CellArrays
from streamq._kernels.decorators import ZERO, inline, kernel, subroutine
from streamq._kernels.intrinsics import AHEAD, prefetch
from streamq._kernels.summary_sums import CC, CN, CP, Bins, C, Words, occupied, sum_at
from streamq._kernels.typed_list import TypedList
from streamq._kernels.user_table import claim, run_at
from streamq.arrays import Floats, Ints

COUNTERS = 7
TAKEN, USED, HELD, CELLS, USERS, EVENTS, HEAVIEST = range(COUNTERS)
"""The table's slots in use; the arena's words in use, and those of them that are not gaps; and the
numbers of cells, of users, of events, and of the heaviest user's events."""

Job = tuple[Ints, Arena, Ints, Bins, Words, CellArrays]
"""A table, an arena and their counters; a summary's bins and sums; and the cells."""
Outcome = tuple[Ints, Arena, Bins, Words, float]
"""The new table, arena, bins and sums, and the change in ΣN². The counters change in place."""


@kernel
def update_each(jobs: TypedList[Job], sign: int) -> list[Outcome]:
    """Add each job's cells, or with a `sign` of -1 take them out."""
    outcomes = []
    for table, arena, counters, bins, sums, cells in jobs.items:
        users, starts, packed = cells
        table, counters[TAKEN], slots = claim(table, counters[TAKEN], counters[USERS], users)
        dense, first_bin = _spread(bins, sums, packed)
        done, touched, squares = ZERO, 0, 0.0
        while done < len(slots):
            done, heaviest, more = _apply(
                table, arena, counters, slots, starts, packed, sign, dense, first_bin, done
            )
            touched, squares = max(touched, heaviest), squares + more
            if done < len(slots):
                coming = len(packed) - starts[done] + len(slots) - done if sign > 0 else 0
                coming += _longest(table, slots, starts, done)
                arena, end = compact(table, arena, counters[HELD], coming)
                counters[USED] = end - 1
        if sign < 0 and touched == counters[HEAVIEST]:
            counters[HEAVIEST] = heaviest_user(table, arena)
        else:
            counters[HEAVIEST] = max(counters[HEAVIEST], touched)
        bins, sums = occupied(dense, first_bin)
        outcomes.append((table, arena, bins, sums, squares))
    return outcomes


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
    """From `user` until the arena is full: where it stopped, the greatest N, the change in ΣN².

    Invariant: every term changes by exactly new minus old, so the summary depends on the counts
    alone and not on how they arrived. A name ending in 0 is from before the change, in 1 after.
    """
    end, last, squares, heaviest = counters[USED] + 1, len(slots) - 1, 0.0, 0
    while user <= last and has_room(arena, end, _longest(table, slots, starts, user)):
        prefetch(table, 2 * slots[min(user + 2 * AHEAD, last)])
        prefetch_run(table, arena, slots[min(user + AHEAD, last)])
        start, length = run_at(table, slots[user])
        (n0, at), stop = open_run(arena, start, length), start + length
        more = grown = p0 = shift = ZERO  # P1 is P0 + shift.
        for j in range(starts[user], starts[user + 1]):
            more += sign * (packed[np.uint64(j)] & MAX_COUNT)
        n1 = n0 + more
        out = write(arena, end, 0, n1)
        for j in range(starts[user], starts[user + 1]):
            b, change = packed[np.uint64(j)] >> COUNT_BITS, packed[np.uint64(j)] & MAX_COUNT
            while at < stop and bin_at(arena, at) < b:
                count, at, out = _carry(arena, at, out, dense, first_bin, shift, more)
                p0 += count
            count0 = 0
            if at < stop and bin_at(arena, at) == b:
                _, count0, at = read(arena, at)
            count1 = count0 + sign * change
            if not 0 <= count1 <= MAX_COUNT:
                raise OverflowError("a user's count in one bin left the range 0 to 7e13")
            out = write(arena, out, b, count1)
            c0, c1, row = float(count0), float(count1), np.uint64(b - first_bin)
            dense[row, C] += c1 - c0
            dense[row, CC] += c1 * c1 - c0 * c0
            dense[row, CP] += c1 * (p0 + shift) - c0 * p0
            dense[row, CN] += c1 * n1 - c0 * n0
            p0, shift = p0 + count0, shift + sign * change
            grown += (count1 > 0) - (count0 > 0)
        while at < stop:
            _, at, out = _carry(arena, at, out, dense, first_bin, more, more)
        counters[HELD] += capacity(out - end) - capacity(length)
        counters[CELLS] += grown
        counters[USERS] += (n1 > 0) - (n0 > 0)
        counters[EVENTS] += more
        end = settle(table, arena, slots[user], end, out - end)
        squares += float(n1) * n1 - float(n0) * n0
        heaviest, user = max(heaviest, n0, n1), user + 1
    counters[USED] = end - 1
    return user, heaviest, squares


@inline
def _longest(table: Ints, slots: Ints, starts: Ints, user: int) -> int:
    """The most words that a user's run can have after their change."""
    changes: int = starts[user + 1] - starts[user]
    return run_at(table, slots[user])[1] + WIDEST * (changes + 1)


@inline
def _carry(
    arena: Arena, at: int, out: int, dense: Floats, first_bin: int, below: int, more: int
) -> tuple[int, int, int]:
    """Copy an unchanged cell, whose user's P grew by `below` and N by `more`."""
    b, count, at = read(arena, at)
    dense[np.uint64(b - first_bin), CP] += count * float(below)
    dense[np.uint64(b - first_bin), CN] += count * float(more)
    return count, at, write(arena, out, b, count)


@subroutine
def _spread(bins: Bins, sums: Words, packed: Ints) -> tuple[Floats, int]:
    """A row for every bin in the range of `bins` and `packed`, and the first of those bins."""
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
