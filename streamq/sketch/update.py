"""Merges changes into users' cells, and replaces those users' terms in the summary's sums."""

import numpy as np

from streamq.arrays import Floats, Ints, inline, kernel
from streamq.sketch.arena import (
    CELLS,
    END,
    USERS,
    heaviest_user,
    prefetch_run,
    prepare,
    run_at,
    settle,
    total,
)
from streamq.sketch.summary import CC, CN, CP, C
from streamq.sketch.tally import COUNT_BITS, MAX_COUNT, Arrays

Job = tuple[Ints, Ints, Ints, Ints, Floats, int, Arrays]
"""A table, arena and counters; a summary's bins, sums and heaviest user; and the cells."""
Outcome = tuple[Ints, Ints, Ints, Floats, int, int, float]
"""The new table, arena, bins, sums and heaviest user; and the change in the events and in ΣN²."""


@kernel
def update_each(jobs: list[Job], sign: int) -> list[Outcome]:
    """Add each job's cells, or with a `sign` of -1 take them out."""
    outcomes = []
    for table, arena, counters, bins, sums, heaviest, cells in jobs:
        users, starts, packed = cells
        table, slots, arena = prepare(table, arena, counters, users, starts, sign)
        dense, first_bin = _spread(bins, sums, packed)
        touched, events, squares = _apply(
            table, arena, counters, slots, starts, packed, sign, dense, first_bin
        )
        if sign < 0 and touched == heaviest:
            heaviest = heaviest_user(table, arena)
        else:
            heaviest = max(heaviest, touched)
        bins, sums = _occupied(dense, first_bin)
        outcomes.append((table, arena, bins, sums, heaviest, events, squares))
    return outcomes


@kernel
def _apply(
    table: Ints,
    arena: Ints,
    counters: Ints,
    slots: Ints,
    starts: Ints,
    packed: Ints,
    sign: int,
    dense: Floats,
    first_bin: int,
) -> tuple[int, int, float]:
    """Returns the greatest N that it met, and the change in the events and in ΣN².

    Invariant: every term changes by exactly new minus old, so the summary depends on the counts
    alone and not on how they arrived. A name ending in 0 is from before the change, in 1 after.
    """
    end, squares = counters[END], 0.0
    grown = events = users = heaviest = 0
    for user in range(len(slots)):
        prefetch_run(table, arena, slots, user)
        i, length = run_at(table, slots[user])
        stop, out = i + length, end
        n0, more = total(arena, i, stop), sign * total(packed, starts[user], starts[user + 1])
        n1, p0, shift = n0 + more, 0, 0  # P1 is P0 + shift.
        for j in range(starts[user], starts[user + 1]):
            b, change = packed[np.uint64(j)] >> COUNT_BITS, packed[np.uint64(j)] & MAX_COUNT
            while i < stop and arena[np.uint64(i)] < b << COUNT_BITS:
                p0 += _carry(arena, i, out, dense, first_bin, float(shift), float(more))
                i, out = i + 1, out + 1
            held = arena[np.uint64(i)]
            same = (i < stop) & (held >> COUNT_BITS == b)
            count0 = (held & MAX_COUNT) * same
            count1 = count0 + sign * change
            if not 0 <= count1 <= MAX_COUNT:
                raise OverflowError("a user's count in one bin left the range 0 to 7e13")
            arena[np.uint64(out)] = b << COUNT_BITS | count1
            c0, c1, row = float(count0), float(count1), np.uint64(b - first_bin)
            dense[row, C] += c1 - c0
            dense[row, CC] += c1 * c1 - c0 * c0
            dense[row, CP] += c1 * (p0 + shift) - c0 * p0
            dense[row, CN] += c1 * n1 - c0 * n0
            i, out, p0, shift = i + same, out + (count1 > 0), p0 + count0, shift + sign * change
        while i < stop:
            _carry(arena, i, out, dense, first_bin, float(more), float(more))
            i, out = i + 1, out + 1
        grown += out - end - length
        end = settle(table, arena, slots[user], end, out - end)
        squares += float(n1) * n1 - float(n0) * n0
        events += more
        users += (n1 > 0) - (n0 > 0)
        heaviest = max(heaviest, n0, n1)
    counters[END] = end
    counters[CELLS] += grown
    counters[USERS] += users
    return heaviest, events, squares


@inline
def _carry(
    arena: Ints, i: int, out: int, dense: Floats, first_bin: int, below: float, more: float
) -> int:
    """Copy an unchanged cell, whose user's P grew by `below` and N by `more`. Returns its count."""
    cell = arena[np.uint64(out)] = arena[np.uint64(i)]
    count: int = cell & MAX_COUNT
    row = np.uint64((cell >> COUNT_BITS) - first_bin)
    dense[row, CP] += count * below
    dense[row, CN] += count * more
    return count


@kernel
def _spread(bins: Ints, sums: Floats, packed: Ints) -> tuple[Floats, int]:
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
            dense[np.uint64(bins[i] - first), column] = sums[i, column]
    return dense, first


@kernel
def _occupied(dense: Floats, first_bin: int) -> tuple[Ints, Floats]:
    rows, kept = np.empty(len(dense) + 1, np.int64), 0
    for row in range(len(dense)):
        rows[np.uint64(kept)] = row
        kept += dense[row, C] != 0
    bins, sums = np.empty(kept, np.int64), np.empty((kept, 4))
    for i in range(kept):
        bins[i] = first_bin + rows[i]
        for column in range(4):
            sums[i, column] = dense[np.uint64(rows[i]), column]
    return bins, sums
