"""Open addressing: finds each user's slot in a hash table."""

import numpy as np

from streamq._kernels.decorators import inline
from streamq._kernels.intrinsics import AHEAD, prefetch
from streamq.arrays import Bools, Hashes, Ints


@inline
def home_slot(user: np.uint64, slots: int) -> int:
    """The slot at which the search for `user` starts, in a table with this many slots.

    Users have the same order in tables of any size. Cells are made in that order, so adding them
    to a large table reads its memory sequentially.
    """
    mixed = user * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> np.uint64(32))) * np.uint64(0xD6E8FEB86659FD93)
    return np.int64(((mixed >> np.uint64(32)) * np.uint64(slots)) >> np.uint64(32))  # type: ignore[return-value]


@inline
def slots_for(users: int) -> int:
    """A table size that leaves at least a third of the slots free."""
    return users + users // 2 + 1


@inline
def assign_slots(
    users: Hashes, table: Ints, taken: Bools, first: int, size: int, slots: Ints
) -> int:
    """Insert `users` into `table[first:first + size]`, and write each one's slot to `slots`.

    `taken` marks the slots in use. Returns the number of users who were not there yet.
    """
    new = 0
    for i in range(len(users)):
        slots[i] = first + home_slot(users[i], size)
    for i in range(len(users)):
        ahead = slots[min(i + AHEAD, len(users) - 1)]
        prefetch(table, ahead)
        prefetch(taken, ahead)
        user, slot = np.int64(users[i]), slots[i]
        while taken[np.uint64(slot)] and table[np.uint64(slot)] != user:
            slot = slot + 1 if slot + 1 < first + size else first
        new += not taken[np.uint64(slot)]
        table[np.uint64(slot)], taken[np.uint64(slot)], slots[i] = user, True, slot
    return new
