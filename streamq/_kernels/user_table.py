"""The hash table that maps each user to their run of cells in the arena.

It uses open addressing, with 16 bytes per slot: the user's hash, and the location of their run
packed as `start << _LENGTH_BITS | length`. No run starts at zero, so a zero location marks a free
slot. A user whose events have all been removed keeps a slot, with an empty run, until a rehash.
"""

import numpy as np

from streamq._kernels.constants import BIN_BITS
from streamq._kernels.decorators import inline, subroutine
from streamq._kernels.hash_slots import home_slot
from streamq._kernels.intrinsics import AHEAD, prefetch
from streamq._kernels.large_arrays import in_huge_pages
from streamq.arrays import Hashes, Ints

USER, _LOCATION = 0, 1
"""The table's columns."""

_LENGTH_BITS = BIN_BITS + 2
_LENGTH_MASK = (1 << _LENGTH_BITS) - 1
_EMPTY_RUN = 1 << _LENGTH_BITS
_MAX_LOAD, _GROWTH = 0.75, 1.5


def empty_table(users: int = 0) -> Ints:
    """A table with room for this many users."""
    return np.zeros((int(users / _MAX_LOAD) + 1 + (users > 0), 2), np.int64)


def users_in(table: Ints) -> Hashes:
    """The users who have events."""
    return table[:, USER].compress(table[:, _LOCATION] & _LENGTH_MASK > 0).view(np.uint64)


@inline
def run_at(table: Ints, slot: int) -> tuple[int, int]:
    """The start and length of a slot's run. Both are zero if the slot is free."""
    location = table[np.uint64(slot), _LOCATION]
    return location >> _LENGTH_BITS, location & _LENGTH_MASK


@inline
def set_run(table: Ints, slot: int, start: int, length: int) -> None:
    table[np.uint64(slot), _LOCATION] = start << _LENGTH_BITS | length


@inline
def has_events(table: Ints, users: Hashes, i: int) -> bool:
    """Whether `users[i]` has events. It is quickest if they are asked about in order."""
    prefetch(table, home_slot(users[min(i + AHEAD, len(users) - 1)], len(table)))
    return run_at(table, _find(table, users[i]))[1] > 0


@subroutine
def reserve_slots(table: Ints, taken: int, active: int, users: Hashes) -> tuple[Ints, int, Ints]:
    """Give each of `users` a slot, moving to a larger table if this one would be too full.

    `taken` is the number of slots in use, and `active` the number of users who have events.
    Returns the table, the new number of slots in use, and each user's slot.
    """
    slots, new_rows = np.empty(len(users), np.int64), np.empty(len(users) + 1, np.int64)
    needed = 0
    for i in range(len(users)):
        slots[i] = home_slot(users[i], len(table))
    for i in range(len(users)):
        prefetch(table, slots[min(i + AHEAD, len(users) - 1)])
        slots[i], new_rows[np.uint64(needed)] = _find_from(table, users[i], slots[i]), i
        needed += table[np.uint64(slots[i]), _LOCATION] == 0
    if taken + needed > _MAX_LOAD * len(table):
        needed = 0  # A rehash drops the empty runs, so their users count as new too.
        for i in range(len(users)):
            needed += run_at(table, slots[i])[1] == 0
        size = int((active * _GROWTH + needed) / _MAX_LOAD) + 2
        table, taken, needed = _rehashed(table, size), active, len(users)
        for i in range(len(users)):
            slots[i], new_rows[i] = home_slot(users[i], size), i
    for j in range(needed):
        prefetch(table, slots[new_rows[min(j + AHEAD, needed - 1)]])
        i = new_rows[j]
        slot = slots[i] = _find_from(table, users[i], slots[i])
        location = table[np.uint64(slot), _LOCATION]
        table[np.uint64(slot), USER] = np.int64(users[i])
        table[np.uint64(slot), _LOCATION] = max(location, _EMPTY_RUN)
        taken += location == 0
    return table, taken, slots


@inline
def _find(table: Ints, user: np.uint64) -> int:
    """The slot that holds `user`, or else the free slot where they belong."""
    return _find_from(table, user, home_slot(user, len(table)))


@inline
def _find_from(table: Ints, user: np.uint64, slot: int) -> int:
    while table[np.uint64(slot), _LOCATION] and table[np.uint64(slot), USER] != np.int64(user):
        slot = slot + 1 if slot + 1 < len(table) else 0
    return slot


@subroutine
def _rehashed(old: Ints, size: int) -> Ints:
    """A new table with `size` slots, holding the users who have events."""
    new: Ints = in_huge_pages(np.empty((size, 2), np.int64))
    for slot in range(size):
        new[slot, USER] = new[slot, _LOCATION] = 0
    for i in range(len(old)):
        if old[i, _LOCATION] & _LENGTH_MASK:
            slot = _find(new, np.uint64(old[i, USER]))
            new[slot, USER], new[slot, _LOCATION] = old[i, USER], old[i, _LOCATION]
    return new
