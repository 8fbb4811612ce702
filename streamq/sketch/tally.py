"""Counts by (user, bin), for many groups at once: the loops that make `Cells`.

Each group has a stretch of one hash table. A row's sort key is its user's slot and then its bin, so
one sort leaves the groups where they were, with each one's equal rows side by side.
"""

from collections.abc import Sequence

import numpy as np

from streamq.arrays import ZERO, Bools, Hashes, Ints, inline, kernel, plain
from streamq.jobs import Listed, in_lots, listed
from streamq.machine import AHEAD, allocate, prefetch
from streamq.sketch.bins import BIN_BITS

COUNT_BITS = 63 - BIN_BITS
MAX_COUNT = (1 << COUNT_BITS) - 1
"""The most events, about 7e13, that one user can have in one bin."""

Arrays = tuple[Hashes, Ints, Ints]
"""The fields of `Cells`."""

_BIN_MASK = (1 << BIN_BITS) - 1
_OVERFLOW = "one user has more than 7e13 events in one bin"
_LOT = 2**17


def of_rows(
    users: Hashes, bins: Ints, counts: Ints | None, ranges: Sequence[tuple[int, int]]
) -> list[Arrays]:
    users, bins = plain(users, np.uint64), plain(bins, np.int64)
    if counts is not None:
        if counts.max(initial=0) > MAX_COUNT:
            raise OverflowError(_OVERFLOW)
        packed, starts = bins << COUNT_BITS | counts, np.arange(len(users) + 1)
        return of_cells([[(users[a:b], starts[: b - a + 1], packed[a:b])] for a, b in ranges])
    made = []
    for lot in in_lots(ranges, [stop - start for start, stop in ranges], _LOT):
        keys, table, groups = _keys_of_events(users, bins, np.array(lot))
        keys.sort()
        made += _count_runs(keys, keys[:0], 0, table, groups)
    return made


def of_cells(groups: Sequence[Sequence[Arrays]]) -> list[Arrays]:
    """The sum of each group. A user may appear more than once in a part."""
    made = []
    sizes = [sum(len(packed) for *_, packed in parts) for parts in groups]
    for lot in in_lots(groups, sizes, _LOT):
        parts = listed([part for parts in lot for part in parts])
        keys, counts, bits, *where = _keys_of_cells(parts, np.array(list(map(len, lot))))
        if len(counts):
            order = np.argsort(keys)
            keys, counts = keys[order], counts[order]
        else:
            keys.sort()
        made += _count_runs(keys, counts, bits, *where)
    return made


@inline
def home_slot(user: np.uint64, slots: int) -> int:
    """Where the search for `user` starts in an open-addressing table.

    Users have the same order in tables of any size. Cells are made in that order, so adding them
    walks through a large table instead of jumping about in it.
    """
    mixed = user * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> np.uint64(32))) * np.uint64(0xD6E8FEB86659FD93)
    return np.int64(((mixed >> np.uint64(32)) * np.uint64(slots)) >> np.uint64(32))  # type: ignore[return-value]


@inline
def slots_for(users: int) -> int:
    return users + users // 2 + 1


@inline
def place(users: Hashes, table: Ints, taken: Bools, first: int, size: int, slots: Ints) -> int:
    """Give `users` their `slots` among the `size` from `first`. Returns how many were new."""
    new = 0
    for i in range(len(users)):
        later = first + home_slot(users[min(i + AHEAD, len(users) - 1)], size)
        prefetch(table, later)
        prefetch(taken, later)
        user, slot = np.int64(users[i]), first + home_slot(users[i], size)
        while taken[np.uint64(slot)] and table[np.uint64(slot)] != user:
            slot = slot + 1 if slot + 1 < first + size else first
        new += not taken[np.uint64(slot)]
        table[np.uint64(slot)], taken[np.uint64(slot)], slots[i] = user, True, slot
    return new


@kernel
def _keys_of_events(users: Hashes, bins: Ints, ranges: Ints) -> tuple[Ints, Ints, Ints]:
    """The keys, the table, and for each group the end of its keys and the number of its users."""
    rows = 0
    for group in range(len(ranges)):
        rows += ranges[group, 1] - ranges[group, 0]
    keys, groups = allocate(rows), np.empty((len(ranges), 2), np.int64)
    table = allocate(slots_for(rows) + len(ranges))
    taken = np.zeros(len(table), np.bool_)
    row = first = ZERO
    for group in range(len(ranges)):
        start, stop = ranges[group, 0], ranges[group, 1]
        size, own, own_bins = slots_for(stop - start), keys[row:], bins[start:stop]
        found = place(users[start:stop], table, taken, first, size, own)
        for i in range(len(own_bins)):
            own[i] = own[i] << BIN_BITS | own_bins[i]
        row, first = row + stop - start, first + size
        groups[group, 0], groups[group, 1] = row, found
    return keys, table, groups


@kernel
def _keys_of_cells(jobs: Listed[Arrays], lengths: Ints) -> tuple[Ints, Ints, int, Ints, Ints]:
    """As for events, with the counts in the keys' last `bits` bits, or apart if they do not fit."""
    parts = jobs.items
    rows = runs = either = 0
    for users, _, packed in parts:
        rows, runs = rows + len(packed), runs + len(users)
        for i in range(len(packed)):
            either |= packed[i] & MAX_COUNT
    table, bits = allocate(slots_for(runs) + len(lengths)), 1
    while either >> bits:
        bits += 1
    bits = bits if len(table) >> COUNT_BITS - bits == 0 else 0
    keys, counts, slots = allocate(rows), allocate(0 if bits else rows), allocate(runs)
    taken, groups = np.zeros(len(table), np.bool_), np.zeros((len(lengths), 2), np.int64)
    row = first = done = ZERO
    for group in range(len(lengths)):
        runs = 0
        for part in range(done, done + lengths[group]):
            runs += len(parts[part][0])
        for part in range(done, done + lengths[group]):
            users, starts, packed = parts[part]
            groups[group, 1] += place(users, table, taken, first, slots_for(runs), slots)
            for run in range(len(users)):
                for i in range(starts[run], starts[run + 1]):
                    key, count = slots[run] << BIN_BITS | packed[i] >> COUNT_BITS, packed[i]
                    keys[row + i] = key << bits | count & (1 << bits) - 1
                    if not bits:
                        counts[row + i] = count & MAX_COUNT
            row += len(packed)
        groups[group, 0], first, done = row, first + slots_for(runs), done + lengths[group]
    return keys, counts, bits, table, groups


@kernel
def _count_runs(keys: Ints, counts: Ints, bits: int, table: Ints, groups: Ints) -> list[Arrays]:
    """Pack each run of equal sorted keys into a cell, in place. With no counts, a key is one."""
    made, start = [], 0
    for group in range(len(groups)):
        stop, found = groups[group, 0], groups[group, 1]
        users, starts = allocate(found), allocate(found + 1)
        user = last = -1
        starts[0] = cells = total = 0
        for row in range(start, stop):
            key, count = keys[np.uint64(row)] >> bits, keys[np.uint64(row)] & (1 << bits) - 1
            count = count if bits else counts[np.uint64(row)] if len(counts) else 1
            total = count + total * (key == last)
            if total > MAX_COUNT:
                raise OverflowError(_OVERFLOW)
            cells += key != last
            user += key >> BIN_BITS != last >> BIN_BITS
            keys[np.uint64(cells - 1)] = (key & _BIN_MASK) << COUNT_BITS | total
            users[np.uint64(user)] = table[np.uint64(key >> BIN_BITS)]
            starts[np.uint64(user + 1)], last = cells, key
        packed, start = allocate(cells), stop
        for i in range(cells):
            packed[i] = keys[i]
        made.append((users.view(np.uint64), starts, packed))
    return made
