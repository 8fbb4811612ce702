"""Dictionary encoding: gives each distinct string of a column an integer code, via a hash table."""

import numpy as np

from streamq._kernels.byte_search import first_bytes, word_at
from streamq._kernels.decorators import inline, kernel
from streamq.arrays import Bytes, Ints

# The columns of a dictionary entry: a string's hash, its parent, its size in bytes, and where it
# starts in `words`, which holds all the strings, each padded with zeros to a multiple of 8 bytes.
_HASH, _PARENT, _SIZE, _START = range(4)
_HASH_MULTIPLIER = 0x2545F4914F6CDD1D


@kernel
def encode_strings(
    data: Bytes, start: Ints, end: Ints, parents: Ints, known_entries: Ints, known_words: Ints
) -> tuple[Ints, Ints, Ints, Ints]:
    """Encode each row's pair of parent and string, extending the dictionary of an earlier call.

    `known_entries` and `known_words` are that dictionary, and are not modified. Returns each row's
    code (the index of its entry), the rows that added an entry, and the entries and words of the
    extended dictionary.
    """
    rows, count, words_used = len(start), len(known_entries), len(known_words)
    max_words = words_used + rows
    for row in range(rows):
        max_words += (end[row] - start[row]) >> 3
    entries, words = np.empty((count + rows, 4), np.int64), np.empty(max_words, np.int64)
    for i in range(words_used):
        words[i] = known_words[i]
    bits = 4
    while 1 << bits < 2 * len(entries):
        bits += 1
    # The table uses linear probing. A slot holds an entry's index plus one, or zero if it is free.
    slots, mask = np.zeros(1 << bits, np.int32), (1 << bits) - 1
    for entry in range(count):
        for column in range(4):
            entries[entry, column] = known_entries[entry, column]
        slot = known_entries[entry, _HASH] >> 64 - bits & mask
        while slots[slot]:
            slot = (slot + 1) & mask
        slots[slot] = entry + 1
    codes, new_rows = np.empty(rows, np.int64), np.empty(rows, np.int64)
    for row in range(rows):
        pos, size, parent = start[row], end[row] - start[row], parents[row]
        same_span = row > 0 and pos == start[row - 1] and end[row] == end[row - 1]
        if same_span and parent == parents[row - 1]:
            codes[row] = codes[row - 1]  # As in a column that is absent, or has one value.
            continue
        # Copy the string to the end of `words`. It is kept there only if it turns out to be new.
        hashed, word_count = (parent << 32 | size) * _HASH_MULTIPLIER, (size + 7) >> 3
        for i in range(word_count):
            word = np.int64(first_bytes(word_at(data, pos + 8 * i), size - 8 * i))
            words[np.uint64(words_used + i)] = word
            hashed = (hashed ^ hashed >> 32 ^ word) * _HASH_MULTIPLIER
        slot = hashed >> 64 - bits & mask
        while slots[np.uint64(slot)]:
            entry = slots[np.uint64(slot)] - 1
            if _matches_entry(entries, np.uint64(entry), parent, size, words, words_used):
                break
            slot = (slot + 1) & mask
        else:
            entry, slots[slot], new_rows[count - len(known_entries)] = count, count + 1, row
            entries[entry, _HASH], entries[entry, _PARENT] = hashed, parent
            entries[entry, _SIZE], entries[entry, _START] = size, words_used
            count, words_used = count + 1, words_used + word_count
        codes[row] = entry
    return (
        codes,
        new_rows[: count - len(known_entries)],
        entries[:count].copy(),
        words[:words_used].copy(),
    )


@inline
def _matches_entry(
    entries: Ints, entry: np.uint64, parent: int, size: int, words: Ints, pos: int
) -> bool:
    """Return whether `entry` has this parent, and the string of `size` bytes at `words[pos]`."""
    if entries[entry, _PARENT] != parent or entries[entry, _SIZE] != size:
        return False
    difference = 0
    for i in range((size + 7) >> 3):
        difference |= words[np.uint64(entries[entry, _START] + i)] ^ words[np.uint64(pos + i)]
    return not difference
