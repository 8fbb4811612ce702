"""Writes cells as variable-length integers, at about two bytes each, and reads them back.

An integer takes seven bits a byte, lowest first, and the top bit of a byte says that more follow. A
cell is `(bin - previous bin) << 1 | (count > 1)`, and then its count if that is over one. The first
cell of a user follows bin -1, and a zero follows their last. This is a stored format.
"""

import numpy as np

from streamq._kernels.cell_arena import Arena, open_run, read_cell
from streamq._kernels.constants import COUNT_BITS, MAX_COUNT
from streamq._kernels.decorators import ZERO, inline, kernel, subroutine
from streamq._kernels.typed_list import TypedList
from streamq._kernels.user_table import USER, run_at
from streamq.arrays import Bytes, Hashes, Ints

_MAX_CELL_BYTES = 10
_MAX_BYTES_PER_WORD = 6  # Of a run in the arena, where a count over 2^15 takes two more words.
_MAX_COPIED = 2**24


@kernel
def compress_each(sets: TypedList[tuple[Ints, Ints]]) -> list[tuple[Bytes, int]]:
    """The bytes and the number of events of each set of cells, given its `starts` and `packed`."""
    results = []
    for starts, packed in sets.items:
        data = np.empty(_MAX_CELL_BYTES * len(packed) + len(starts), np.uint8)
        at = events = ZERO
        for user in range(len(starts) - 1):
            previous = ZERO - 1
            for i in range(starts[user], starts[user + 1]):
                b, count = packed[np.uint64(i)] >> COUNT_BITS, packed[np.uint64(i)] & MAX_COUNT
                at, previous, events = _write_cell(data, at, b - previous, count), b, events + count
            data[at], at = 0, at + 1
        results.append((_trimmed(data, at), events))
    return results


@kernel
def compress_arenas(windows: TypedList[tuple[Ints, Arena, int, int]]) -> list[tuple[Hashes, Bytes]]:
    """The users and bytes of each table and arena, given its numbers of users and of words."""
    results = []
    for table, arena, user_count, words in windows.items:
        users = np.empty(user_count, np.uint64)
        data = np.empty(_MAX_BYTES_PER_WORD * words, np.uint8)
        user = out = ZERO
        for slot in range(len(table)):
            start, length = run_at(table, slot)
            if length:
                at, previous = open_run(arena, start, length)[1], ZERO - 1
                while at < start + length:
                    b, count, at = read_cell(arena, at)
                    out, previous = _write_cell(data, out, b - previous, count), b
                data[out], out = 0, out + 1
                users[user], user = np.uint64(table[slot, USER]), user + 1
        results.append((users, _trimmed(data, out)))
    return results


@kernel
def expand_each(
    jobs: TypedList[tuple[Bytes, int, int]], bins: int, enough: int
) -> list[tuple[Ints, Ints, int, int]]:
    """Read the cells of whole users from each (bytes, most users, most cells), until `enough`.

    Returns the `starts`, the `packed` cells, their events, and the bytes read. The bytes read are
    -1 if they are not valid, or have a bin that is not under `bins`.
    """
    results = []
    for data, users, most in jobs.items:
        starts = np.zeros(min(users, enough) + 1, np.int64)
        packed = np.empty(min(most, enough + bins), np.int64)
        at = user = cells = events = ZERO
        b = ZERO - 1
        while user < users and starts[user] < enough and at >= 0:
            code, at = _read_integer(data, at)
            if code:
                count = ZERO + 1
                if code & 1:
                    count, at = _read_integer(data, at)
                b, events = b + (code >> 1), events + count
                if code < 2 or b >= bins or not count or events > MAX_COUNT or cells == len(packed):
                    at = ZERO - 1
                else:
                    packed[np.uint64(cells)], cells = b << COUNT_BITS | count, cells + 1
            elif b < 0:
                at = ZERO - 1
            else:
                starts[user + 1], user, b = cells, user + 1, ZERO - 1
        results.append((starts[: user + 1], packed[:cells], events, at))
    return results


@inline
def _write_cell(data: Bytes, at: int, step: int, count: int) -> int:
    at = _write_integer(data, at, step << 1 | (count > 1))
    return _write_integer(data, at, count) if count > 1 else at


@inline
def _write_integer(data: Bytes, at: int, value: int) -> int:
    while value >= 128:
        data[np.uint64(at)], at, value = value & 127 | 128, at + 1, value >> 7
    data[np.uint64(at)] = value
    return at + 1


@inline
def _read_integer(data: Bytes, at: int) -> tuple[int, int]:
    """The integer at `at`, and the index after it, which is -1 if it is cut short or too long."""
    value = shift = ZERO
    while at < len(data) and shift < 49:
        byte = int(np.int64(data[np.uint64(at)]))
        value, shift, at = value | (byte & 127) << shift, shift + 7, at + 1
        if byte < 128:
            return value, at
    return ZERO, ZERO - 1


@subroutine
def _trimmed(data: Bytes, size: int) -> Bytes:
    """A large buffer is not copied, since the part that was never written takes no memory."""
    return data[:size].copy() if size < _MAX_COPIED else data[:size]
