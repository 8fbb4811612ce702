"""Open addressing: finds each user's slot in a hash table."""

import numpy as np

from streamq._kernels.decorators import inline
from streamq._kernels.intrinsics import AHEAD, prefetch
from streamq.arrays import Bools, Hashes, Ints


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
def assign_slots(
    users: Hashes, table: Ints, taken: Bools, first: int, size: int, slots: Ints
) -> int:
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
