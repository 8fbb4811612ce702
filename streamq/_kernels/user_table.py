"""The table through which `UserHistograms` finds a user's run in its arena.

It has open addressing and 16 bytes a slot: a user, and `start << _LENGTH_BITS | length`. No run
starts at zero, so that marks a free slot. A user with an empty run keeps a slot until a rehash.
"""

import numpy as np

from streamq._kernels.constants import BIN_BITS
from streamq._kernels.decorators import inline, kernel, subroutine
from streamq._kernels.hash_slots import home_slot
from streamq._kernels.intrinsics import AHEAD, allocate, prefetch
from streamq._kernels.typed_list import TypedList
from streamq.arrays import Hashes, Ints

USER, _REF = 0, 1
_LENGTH_BITS = BIN_BITS + 2
_LENGTH_MASK = (1 << _LENGTH_BITS) - 1
_EMPTY_RUN = 1 << _LENGTH_BITS
_MAX_LOAD, _GROWTH = 0.75, 1.5


@inline
def run_at(table: Ints, slot: int) -> tuple[int, int]:
    """The start and length of a slot's run. Both are zero if it is free."""
    ref = table[np.uint64(slot), _REF]
    return ref >> _LENGTH_BITS, ref & _LENGTH_MASK


@inline
def set_run(table: Ints, slot: int, start: int, length: int) -> None:
    table[np.uint64(slot), _REF] = start << _LENGTH_BITS | length


@subroutine
def claim(table: Ints, taken: int, present: int, users: Hashes) -> tuple[Ints, int, Ints]:
    """A table with a slot for each of `users`, how many of its slots are taken, and those slots.

    `present` is the number of users whose runs are not empty.
    """
    slots, rows, lacking = allocate(len(users)), allocate(len(users) + 1), len(users)
    if taken + lacking > _MAX_LOAD * len(table):  # There may be room for those who are new.
        lacking = 0
        for i in range(len(users)):
            slots[i], rows[np.uint64(lacking)] = _find_next(table, users, i), i
            lacking += table[np.uint64(slots[i]), _REF] == 0
    if taken + lacking > _MAX_LOAD * len(table):
        lacking = 0  # A rehash drops those who have left, so any who are back need a slot too.
        for i in range(len(users)):
            lacking += run_at(table, slots[i])[1] == 0
        size = int((present * _GROWTH + lacking) / _MAX_LOAD) + 2
        table, taken, lacking = _rehashed(table, size), present, len(users)
    for j in range(lacking):
        i = j if lacking == len(users) else rows[j]
        slot = slots[i] = _find_next(table, users, i)
        ref = table[np.uint64(slot), _REF]
        table[np.uint64(slot), USER] = np.int64(users[i])
        table[np.uint64(slot), _REF] = max(ref, _EMPTY_RUN)
        taken += ref == 0
    return table, taken, slots


@kernel
def newcomers_elsewhere(questions: TypedList[tuple[Hashes, TypedList[Ints]]]) -> Ints:
    """Of the users that each first table lacks: how many are in just one other, and in any."""
    answers = np.zeros((len(questions.items), 2), np.int64)
    for row, (users, among) in enumerate(questions.items):
        tables = among.items
        own, new, count = tables[0], np.empty_like(users), 0
        for i in range(len(users)):
            new[count] = users[i]
            count += run_at(own, _find_next(own, users, i))[1] == 0
        new, found = new[:count], np.zeros(count, np.int32)
        for other in range(1, len(tables)):
            table = tables[other]
            for i in range(count):
                found[i] += run_at(table, _find_next(table, new, i))[1] > 0
        for i in range(count):
            answers[row, 0] += found[i] == 1
            answers[row, 1] += found[i] > 0
    return answers


@inline
def _find(table: Ints, user: np.uint64) -> int:
    """The slot that holds `user`, or else the free one where they belong."""
    slot = home_slot(user, len(table))
    while table[np.uint64(slot), _REF] and table[np.uint64(slot), USER] != np.int64(user):
        slot = slot + 1 if slot + 1 < len(table) else 0
    return slot


@inline
def _find_next(table: Ints, users: Hashes, i: int) -> int:
    """As `_find`, in a loop over `users`."""
    later = 2 * home_slot(users[min(i + AHEAD, len(users) - 1)], len(table))
    prefetch(table, later)
    prefetch(table, later + 8)  # A search often runs on into the next cache line.
    return _find(table, users[i])


@subroutine
def _rehashed(old: Ints, size: int) -> Ints:
    """A new table of the users whose runs are not empty."""
    new = allocate(2 * size).reshape(size, 2)
    for slot in range(size):
        new[slot, USER] = new[slot, _REF] = 0
    for i in range(len(old)):
        if old[i, _REF] & _LENGTH_MASK:
            slot = _find(new, np.uint64(old[i, USER]))
            new[slot, USER], new[slot, _REF] = old[i, USER], old[i, _REF]
    return new
