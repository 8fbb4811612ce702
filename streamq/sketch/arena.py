"""Where `UserHistograms` keeps its cells.

Users are found through an open-addressing table (16 bytes a slot) that points into one arena of
cells (8 bytes a cell), where a long run has spare room so that it can usually grow in place.
"""

import numpy as np

from streamq.arrays import Hashes, Ints, inline, kernel
from streamq.machine import AHEAD, allocate, prefetch
from streamq.sketch.bins import BIN_BITS
from streamq.sketch.tally import MAX_COUNT, Arrays, home_slot

# A slot is a user and a reference to their cells: `start << _LENGTH_BITS | length`. The arena's
# first cell is never used, so a reference of zero marks a free slot.
_USER, _REF = 0, 1
_LENGTH_BITS = BIN_BITS + 1
_LENGTH_MASK = (1 << _LENGTH_BITS) - 1
_NO_CELLS = 1 << _LENGTH_BITS
_MAX_LOAD, _GROWTH = 0.75, 1.5

TAKEN, END, CELLS, USERS = range(4)
"""The counters: the slots in use, where the arena's free end starts, the cells, and the users who
have any. A user whose cells have all gone keeps a slot until the table is rebuilt."""


def empty() -> tuple[Ints, Ints, Ints]:
    """A table, an arena and their counters."""
    return np.zeros((1, 2), np.int64), np.empty(1, np.int64), np.array([0, 1, 0, 0], np.int64)


@inline
def run_at(table: Ints, slot: int) -> tuple[int, int]:
    """The start and length of a slot's cells."""
    ref = table[np.uint64(slot), _REF]
    return ref >> _LENGTH_BITS, ref & _LENGTH_MASK


@inline
def prefetch_run(table: Ints, arena: Ints, slots: Ints, user: int) -> None:
    """A run can be fetched only once its slot has arrived, so the slot is asked for earlier."""
    prefetch(table, 2 * slots[np.uint64(min(user + 2 * AHEAD, len(slots) - 1))])
    start, length = run_at(table, slots[np.uint64(min(user + AHEAD, len(slots) - 1))])
    prefetch(arena, start)
    prefetch(arena, start + length - 1)


@inline
def settle(table: Ints, arena: Ints, slot: int, end: int, length: int) -> int:
    """Give a slot the run that was written at the arena's `end`. Returns the new end."""
    start, held = run_at(table, slot)
    if length <= _capacity(held):
        _copy(arena, end, arena, start, length)
    else:
        start, end = end, end + _capacity(length)
    table[np.uint64(slot), _REF] = start << _LENGTH_BITS | length
    return end


@inline
def total(packed: Ints, start: int, stop: int) -> int:
    events = 0
    for i in range(start, stop):
        events += packed[np.uint64(i)] & MAX_COUNT
    return events


@inline
def _capacity(length: int) -> int:
    """`length`, rounded up to three significant bits, which is less than a quarter more."""
    spare = 0
    while length > 8 << spare:
        spare += 1
    return -(-length >> spare) << spare


@inline
def _copy(source: Ints, start: int, target: Ints, at: int, length: int) -> None:
    for i in range(length):
        target[np.uint64(at + i)] = source[np.uint64(start + i)]


@inline
def _find(table: Ints, user: np.uint64) -> int:
    """The slot that holds `user`, or else the free one where they belong."""
    slot = home_slot(user, len(table))
    while table[np.uint64(slot), _REF] and table[np.uint64(slot), _USER] != np.int64(user):
        slot = slot + 1 if slot + 1 < len(table) else 0
    return slot


@inline
def _find_next(table: Ints, users: Hashes, i: int) -> int:
    """As `_find`, in a loop over `users`."""
    prefetch(table, 2 * home_slot(users[min(i + AHEAD, len(users) - 1)], len(table)))
    return _find(table, users[i])


@kernel
def prepare(
    table: Ints, arena: Ints, counters: Ints, users: Hashes, starts: Ints, sign: int
) -> tuple[Ints, Ints, Ints]:
    """A table with a slot for each user, those slots, and an arena with room for their changes."""
    if counters[TAKEN] + len(users) > _MAX_LOAD * len(table):
        table = _rehashed(table, int((counters[USERS] * _GROWTH + len(users)) / _MAX_LOAD) + 2)
        counters[TAKEN] = counters[USERS]
    slots = allocate(len(users))
    new = moved = longest = 0
    for user in range(len(users)):
        slot = slots[user] = _find_next(table, users, user)
        ref = table[np.uint64(slot), _REF]
        table[np.uint64(slot), _USER] = np.int64(users[user])
        table[np.uint64(slot), _REF] = max(ref, _NO_CELLS)
        held, new = ref & _LENGTH_MASK, new + (ref == 0)
        most = held + (starts[user + 1] - starts[user] if sign > 0 else 0)
        moved += _capacity(most) if most > _capacity(held) else 0
        longest = max(longest, most)
    counters[TAKEN] += new
    room = moved + longest + 1  # For every run that might move, and to work on the longest.
    if counters[END] + room > len(arena):
        fresh = allocate(2 * counters[CELLS] + room + 1)
        counters[END], arena = _compact(table, arena, fresh), fresh
    return table, slots, arena


@kernel
def _rehashed(old: Ints, size: int) -> Ints:
    """A new table of the users who still have cells."""
    new = allocate(2 * size).reshape(size, 2)
    for slot in range(size):
        new[slot, _USER] = new[slot, _REF] = 0
    for i in range(len(old)):
        if old[i, _REF] & _LENGTH_MASK:
            slot = _find(new, np.uint64(old[i, _USER]))
            new[slot, _USER], new[slot, _REF] = old[i, _USER], old[i, _REF]
    return new


@kernel
def _compact(table: Ints, old: Ints, new: Ints) -> int:
    """Close the gaps that moved runs have left."""
    end = 1
    for slot in range(len(table)):
        prefetch(old, run_at(table, min(slot + 2 * AHEAD, len(table) - 1))[0])
        if table[slot, _REF]:
            start, length = run_at(table, slot)
            _copy(old, start, new, end, length)
            table[slot, _REF] = end << _LENGTH_BITS | length
            end += _capacity(length)
    return end


@kernel
def export_each(stores: list[tuple[Ints, Ints, Ints]]) -> list[Arrays]:
    exported = []
    for table, arena, counters in stores:
        users, starts = allocate(counters[USERS]), allocate(counters[USERS] + 1)
        packed = allocate(counters[CELLS])
        starts[0] = i = 0
        for slot in range(len(table)):
            prefetch(arena, run_at(table, min(slot + 2 * AHEAD, len(table) - 1))[0])
            start, length = run_at(table, slot)
            if length:
                _copy(arena, start, packed, starts[i], length)
                users[i], starts[i + 1] = table[slot, _USER], starts[i] + length
                i += 1
        exported.append((users.view(np.uint64), starts, packed))
    return exported


@kernel
def heaviest_user(table: Ints, arena: Ints) -> int:
    most = 0
    for slot in range(len(table)):
        start, length = run_at(table, slot)
        most = max(most, total(arena, start, start + length))
    return most


@kernel
def newcomers_elsewhere(questions: list[tuple[Hashes, list[Ints]]]) -> Ints:
    """Of the users that each first table lacks: how many are in just one other, and in any."""
    answers = np.zeros((len(questions), 2), np.int64)
    for row in range(len(questions)):
        users, tables = questions[row]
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
