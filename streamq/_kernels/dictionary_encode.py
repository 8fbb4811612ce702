"""Gives each distinct string of a column a number, through a hash table."""

import numpy as np

from streamq._kernels.byte_search import first_bytes, word_at
from streamq._kernels.decorators import inline, kernel
from streamq.arrays import Bytes, Ints

# An entry is a cell's hash, parent and size, and where its bytes start among the words.
_HASH, _PARENT, _SIZE, _START = range(4)
_ODD = 0x2545F4914F6CDD1D


@kernel
def encode_strings(
    data: Bytes, start: Ints, end: Ints, parents: Ints, known: Ints, known_words: Ints
) -> tuple[Ints, Ints, Ints, Ints]:
    rows, count, used = len(start), len(known), len(known_words)
    room = used + rows
    for row in range(rows):
        room += (end[row] - start[row]) >> 3
    entries, words = np.empty((count + rows, 4), np.int64), np.empty(room, np.int64)
    for i in range(used):
        words[i] = known_words[i]
    bits = 4
    while 1 << bits < 2 * len(entries):
        bits += 1
    slots, mask = np.zeros(1 << bits, np.int32), (1 << bits) - 1
    for entry in range(count):
        for column in range(4):
            entries[entry, column] = known[entry, column]
        slot = known[entry, _HASH] >> 64 - bits & mask
        while slots[slot]:
            slot = (slot + 1) & mask
        slots[slot] = entry + 1
    numbers, firsts = np.empty(rows, np.int64), np.empty(rows, np.int64)
    for row in range(rows):
        at, size, parent = start[row], end[row] - start[row], parents[row]
        # The cell is written after the known words, and stays there if it turns out to be new.
        mixed, length = (parent << 32 | size) * _ODD, (size + 7) >> 3
        for i in range(length):
            word = np.int64(first_bytes(word_at(data, at + 8 * i), size - 8 * i))
            words[np.uint64(used + i)] = word
            mixed = (mixed ^ mixed >> 32 ^ word) * _ODD
        slot = mixed >> 64 - bits & mask
        while slots[np.uint64(slot)]:
            entry = slots[np.uint64(slot)] - 1
            if _is_entry(entries, np.uint64(entry), parent, size, words, used):
                break
            slot = (slot + 1) & mask
        else:
            entry, slots[slot], firsts[count - len(known)] = count, count + 1, row
            entries[entry, _HASH], entries[entry, _PARENT] = mixed, parent
            entries[entry, _SIZE], entries[entry, _START] = size, used
            count, used = count + 1, used + length
        numbers[row] = entry
    return numbers, firsts[: count - len(known)], entries[:count].copy(), words[:used].copy()


@inline
def _is_entry(
    entries: Ints, entry: np.uint64, parent: int, size: int, words: Ints, at: int
) -> bool:
    if entries[entry, _PARENT] != parent or entries[entry, _SIZE] != size:
        return False
    differ = 0
    for i in range((size + 7) >> 3):
        differ |= words[np.uint64(entries[entry, _START] + i)] ^ words[np.uint64(at + i)]
    return not differ
