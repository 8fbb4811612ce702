"""Counts rows by (user, bin) to make `Cells`, for many groups of rows at once.

Each group has its own region of one hash table. A row's sort key is its user's slot followed by its
bin. One sort of all the keys therefore keeps the groups apart, and puts equal rows side by side.
"""

import numpy as np

from streamq._kernels.constants import BIN_BITS, COUNT_BITS, MAX_COUNT
from streamq._kernels.decorators import ZERO, kernel
from streamq._kernels.hash_slots import assign_slots, slots_for
from streamq._kernels.typed_list import TypedList
from streamq.arrays import Hashes, Ints

CellArrays = tuple[Hashes, Ints, Ints]
"""The fields of `Cells`."""

_BIN_MASK = (1 << BIN_BITS) - 1
OVERFLOW = "one user has more than 7e13 events in one bin"


@kernel
def keys_of_events(users: Hashes, bins: Ints, ranges: Ints) -> tuple[Ints, Ints, Ints]:
    """The sort keys of the events in each (start, stop) of `ranges`.

    Also returns the hash table, and for each group the end of its keys and its number of users.
    """
    rows = 0
    for group in range(len(ranges)):
        rows += ranges[group, 1] - ranges[group, 0]
    keys, groups = np.empty(rows, np.int64), np.empty((len(ranges), 2), np.int64)
    table = np.empty(slots_for(rows) + len(ranges), np.int64)
    taken = np.zeros(len(table), np.bool_)
    row = first = ZERO
    for group in range(len(ranges)):
        start, stop = ranges[group, 0], ranges[group, 1]
        size, group_keys, group_bins = slots_for(stop - start), keys[row:], bins[start:stop]
        found = assign_slots(users[start:stop], table, taken, first, size, group_keys)
        for i in range(len(group_bins)):
            group_keys[i] = group_keys[i] << BIN_BITS | group_bins[i]
        row, first = row + stop - start, first + size
        groups[group, 0], groups[group, 1] = row, found
    return keys, table, groups


@kernel
def keys_of_cells(
    cell_sets: TypedList[CellArrays], lengths: Ints
) -> tuple[Ints, Ints, int, Ints, Ints]:
    """Like `keys_of_events`, for sets of cells. `lengths` has the number of sets in each group.

    Returns the keys, the counts, `bits`, the table and the groups. If the counts fit, they are
    packed into the lowest `bits` bits of the keys, and their array is empty. If not, `bits` is 0.
    """
    parts = cell_sets.items
    rows = runs = count_bits_used = 0
    for users, _, packed in parts:
        rows, runs = rows + len(packed), runs + len(users)
        for i in range(len(packed)):
            count_bits_used |= packed[i] & MAX_COUNT
    table, bits = np.empty(slots_for(runs) + len(lengths), np.int64), 1
    while count_bits_used >> bits:
        bits += 1
    bits = bits if len(table) >> COUNT_BITS - bits == 0 else 0
    keys, counts, slots = (
        np.empty(rows, np.int64),
        np.empty(0 if bits else rows, np.int64),
        np.empty(runs, np.int64),
    )
    taken, groups = np.zeros(len(table), np.bool_), np.zeros((len(lengths), 2), np.int64)
    row = first = done = ZERO
    for group in range(len(lengths)):
        runs = 0
        for part in range(done, done + lengths[group]):
            runs += len(parts[part][0])
        for part in range(done, done + lengths[group]):
            users, starts, packed = parts[part]
            groups[group, 1] += assign_slots(users, table, taken, first, slots_for(runs), slots)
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
def count_runs(keys: Ints, counts: Ints, bits: int, table: Ints, groups: Ints) -> list[CellArrays]:
    """Turn each run of equal sorted keys into a cell, and return the cells of each group.

    It overwrites `keys`. With neither `counts` nor `bits`, each key stands for one event.
    """
    results, start = [], 0
    for group in range(len(groups)):
        stop, found = groups[group, 0], groups[group, 1]
        users, starts = np.empty(found, np.int64), np.empty(found + 1, np.int64)
        user = last = -1
        starts[0] = cells = total = 0
        for row in range(start, stop):
            key, count = keys[np.uint64(row)] >> bits, keys[np.uint64(row)] & (1 << bits) - 1
            count = count if bits else counts[np.uint64(row)] if len(counts) else 1
            total = count + total * (key == last)
            if total > MAX_COUNT:
                raise OverflowError(OVERFLOW)
            cells += key != last
            user += key >> BIN_BITS != last >> BIN_BITS
            keys[np.uint64(cells - 1)] = (key & _BIN_MASK) << COUNT_BITS | total
            users[np.uint64(user)] = table[np.uint64(key >> BIN_BITS)]
            starts[np.uint64(user + 1)], last = cells, key
        packed, start = np.empty(cells, np.int64), stop
        for i in range(cells):
            packed[i] = keys[i]
        results.append((users.view(np.uint64), starts, packed))
    return results
