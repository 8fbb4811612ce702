"""Helpers for kernels that search text eight bytes at a time, in a 64-bit word (SWAR).

Each `bytes_*` function flags the matching bytes of a word by setting their top bits. Only the first
flag is reliable, because a borrow or carry may also flag later bytes.
"""

import numpy as np

from streamq._kernels.decorators import inline, kernel
from streamq._kernels.intrinsics import load_word, trailing_zeros
from streamq.arrays import Bytes, Ints

Word = np.uint64

_LOW_BITS, _TOP_BITS = Word(0x0101010101010101), Word(0x8080808080808080)


@inline
def word_at(data: Bytes, pos: int) -> Word:
    """Load eight bytes from `pos` as a little-endian word. Bytes past the end read as zero."""
    if pos + 8 <= len(data):
        return Word(load_word(data, pos))
    word = Word(0)
    for i in range(len(data) - pos):
        word |= Word(data[pos + i]) << Word(8 * i)
    return word


@inline
def first_bytes(word: Word, count: int) -> Word:
    """Clear all but the first `count` bytes of `word`. `count` must be positive."""
    return word & ~Word(0) >> Word(8 * max(8 - count, 0))


@inline
def first_flagged(flags: Word) -> int:
    """Return the index within the word of the first flagged byte."""
    return int(trailing_zeros(flags)) >> 3


@inline
def bytes_below(word: Word, limit: int) -> Word:
    """Flag the bytes that are less than `limit`, which must be at most 128."""
    return (word - _LOW_BITS * Word(limit)) & ~word & _TOP_BITS


@inline
def bytes_equal(word: Word, byte: int) -> Word:
    """Flag the bytes that equal `byte`."""
    return bytes_below(word ^ _LOW_BITS * Word(byte), 1)


@inline
def bytes_not_digits(word: Word) -> Word:
    """Flag the bytes that are not ASCII digits, that is, below 48 or from 58 up."""
    return bytes_below(word, 48) | (word + _LOW_BITS * Word(128 - 58) | word) & _TOP_BITS


@kernel
def field_starts(data: Bytes, separator: int, count: int) -> Ints:
    """Return zero, followed by the position after each of the first `count` separators.

    `data` must hold at least `count` separators. Searching for them is faster than asking Python
    for the length of every field.
    """
    starts, pos = np.zeros(count + 1, np.int64), 0
    for i in range(count):
        while not bytes_equal(word_at(data, pos), separator):
            pos += 8
        starts[i + 1] = pos = pos + first_flagged(bytes_equal(word_at(data, pos), separator)) + 1
    return starts
