"""For kernels that read text eight bytes at a time.

A `bytes_` function flags a word's bytes by setting their top bits. Only its first flag can be
trusted, since a borrow or carry may set later ones.
"""

import numpy as np

from streamq._kernels.decorators import inline, kernel
from streamq._kernels.intrinsics import load_word, trailing_zeros
from streamq.arrays import Bytes, Ints

Word = np.uint64

_EACH_BYTE, _TOP_BITS = Word(0x0101010101010101), Word(0x8080808080808080)


@inline
def word_at(data: Bytes, at: int) -> Word:
    """The eight bytes from `at`, the first being the lowest. Those past the end are zero."""
    if at + 8 <= len(data):
        return Word(load_word(data, at))
    word = Word(0)
    for i in range(len(data) - at):
        word |= Word(data[at + i]) << Word(8 * i)
    return word


@inline
def first_bytes(word: Word, count: int) -> Word:
    """`word` with all but its first `count` bytes cleared. `count` is positive."""
    return word & ~Word(0) >> Word(8 * max(8 - count, 0))


@inline
def first_flagged(flags: Word) -> int:
    return int(trailing_zeros(flags)) >> 3


@inline
def bytes_under(word: Word, limit: int) -> Word:
    """`limit` is at most 128."""
    return (word - _EACH_BYTE * Word(limit)) & ~word & _TOP_BITS


@inline
def bytes_equal(word: Word, byte: int) -> Word:
    return bytes_under(word ^ _EACH_BYTE * Word(byte), 1)


@inline
def bytes_not_digits(word: Word) -> Word:
    return bytes_under(word, 48) | (word + _EACH_BYTE * Word(128 - 58) | word) & _TOP_BITS


@kernel
def after_separators(data: Bytes, separator: int, count: int) -> Ints:
    """Zero, and the places after the first `count`. It is quicker than asking each cell's size."""
    places, at = np.zeros(count + 1, np.int64), 0
    for i in range(count):
        while not bytes_equal(word_at(data, at), separator):
            at += 8
        places[i + 1] = at = at + first_flagged(bytes_equal(word_at(data, at), separator)) + 1
    return places
