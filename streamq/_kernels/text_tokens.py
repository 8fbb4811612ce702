"""Reads the numbers and words that dates and durations are made of.

Each function reads `data` from `pos` up to `stop`, and returns the position after what it read.
"""

import numpy as np

from streamq._kernels.decorators import inline
from streamq.arrays import Bytes, Ints

_DIGIT_0, _DIGIT_9, _LOWER_A, _LOWER_Z, _SPACE = b"09az "
_LOWERCASE_BIT = 32
_MAX_DIGITS, _MAX_LETTERS = 18, 12
_BITS_PER_LETTER = 5


def word_code(word: str) -> int:
    """Return the code that `read_word` gives for `word`, which is in lower case."""
    code = 0
    for letter in word.encode():
        code = code << _BITS_PER_LETTER | letter - _LOWER_A + 1
    return code


def word_codes(words: str) -> Ints:
    """Return the code of each of the space-separated `words`."""
    return np.array([word_code(word) for word in words.split()], np.int64)


@inline
def read_word(data: Bytes, pos: int, stop: int) -> tuple[int, int]:
    """Read up to 12 ASCII letters of either case as one code, which is zero if there are none."""
    code, stop = 0, min(stop, pos + _MAX_LETTERS)
    while pos < stop and _LOWER_A <= byte_at(data, pos, stop) | _LOWERCASE_BIT <= _LOWER_Z:
        code = code << _BITS_PER_LETTER | byte_at(data, pos, stop) & 31
        pos += 1
    return code, pos


@inline
def find_word(codes: Ints, code: int) -> int:
    """Return the index of `code` in `codes`, or -1."""
    for index in range(len(codes)):
        if codes[index] == code:
            return index
    return -1


@inline
def read_digits(data: Bytes, pos: int, stop: int) -> tuple[int, int, int]:
    """Read up to 18 digits. Returns their value, how many there were, and the next position."""
    value, first, stop = 0, pos, min(stop, pos + _MAX_DIGITS)
    while is_digit(byte_at(data, pos, stop)):
        value = value * 10 + byte_at(data, pos, stop) - _DIGIT_0
        pos += 1
    return value, pos - first, pos


@inline
def skip_spaces(data: Bytes, pos: int, stop: int) -> int:
    """Skip spaces, including the no-break spaces that some locales put before AM or a unit."""
    while True:
        byte = byte_at(data, pos, stop)
        if byte == _SPACE:
            pos += 1
        elif byte == 0xC2 and byte_at(data, pos + 1, stop) == 0xA0:
            pos += 2
        elif byte == 0xE2 and pos + 2 < stop and data[pos + 1] == 0x80 and data[pos + 2] == 0xAF:
            pos += 3
        else:
            return pos


@inline
def byte_at(data: Bytes, pos: int, stop: int) -> int:
    """Return the byte at `pos`, or -1 at or past `stop`."""
    return int(np.int64(data[np.uint64(pos)])) if pos < stop else -1


@inline
def is_digit(byte: int) -> bool:
    return _DIGIT_0 <= byte <= _DIGIT_9
