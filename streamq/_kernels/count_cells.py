"""Counts rows by (user, bin) to make `Cells`, for many groups of rows at once.

Each group has its own region of one hash table. A row's sort key is its user's slot followed by its
bin. One sort of all the keys therefore keeps the groups apart, and puts equal rows side by side.
"""

import numpy as np

from streamq._kernels.constants import BIN_BITS, COUNT_BITS
from streamq._kernels.decorators import ZERO, kernel
from streamq._kernels.hash_slots import assign_slots, slots_for
from streamq._kernels.large_arrays import in_huge_pages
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
    keys, groups = in_huge_pages(np.empty(rows, np.int64)), np.empty((len(ranges), 2), np.int64)
    table = in_huge_pages(np.empty(slots_for(rows) + len(ranges), np.int64))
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
def count_runs(keys: Ints, table: Ints, groups: Ints) -> list[CellArrays]:
    """Turn each run of equal sorted keys into a cell, and return the cells of each group.

    It overwrites `keys`.
    """
    results, start = [], 0
    for group in range(len(groups)):
        stop, found = groups[group, 0], groups[group, 1]
        users, starts = np.empty(found, np.int64), np.empty(found + 1, np.int64)
        user = last = -1
        starts[0] = cells = total = 0
        for row in range(start, stop):
            key = keys[np.uint64(row)]
            total = 1 + total * (key == last)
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
