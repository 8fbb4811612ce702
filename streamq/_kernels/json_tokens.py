"""Where JSON's strings, numbers and words end, and what a string's escapes stand for."""

import numpy as np

from streamq._kernels.byte_search import (
    bytes_equal,
    bytes_not_digits,
    bytes_under,
    first_flagged,
    word_at,
)
from streamq._kernels.decorators import inline, kernel
from streamq.arrays import Bytes, Ints

_QUOTE, _BACKSLASH, _DOT, _MINUS = b'"\\.-'
_WORDS = np.frombuffer(b"null true false NaN Infinity -Infinity ", np.uint8)
_HEX = np.array([int(c, 16) if c in "0123456789abcdefABCDEF" else -1 for c in map(chr, range(256))])
_UNESCAPED = np.zeros(256, np.uint8)
_UNESCAPED[list(b'"\\/bfnrt')] = list(b'"\\/\b\f\n\r\t')
_u = np.uint64  # An unsigned index spares Numba its check for a negative one.


@inline
def skip_space(data: Bytes, at: int, stop: int) -> int:
    while at < stop and data[_u(at)] <= 32 and (1 << data[_u(at)]) & 0x100002600:  # Or \t, \n, \r.
        at += 1
    return at


@inline
def string_end(data: Bytes, at: int) -> tuple[int, bool]:
    """The place after the closing quote or else -1, and whether the string has an escape."""
    escaped = False
    while True:
        while not _ends_of_text(word_at(data, at)):
            at += 8
        at += first_flagged(_ends_of_text(word_at(data, at)))
        if data[_u(at)] != _BACKSLASH:
            return at + 1 if data[_u(at)] == _QUOTE else -1, escaped
        if not _UNESCAPED[data[at + 1]] and _code_unit(data, at) < 0:
            return -1, escaped
        at, escaped = at + 2, True


@inline
def _ends_of_text(word: np.uint64) -> np.uint64:
    return bytes_equal(word, _QUOTE) | bytes_equal(word, _BACKSLASH) | bytes_under(word, 32)


@inline
def _code_unit(data: Bytes, at: int) -> int:
    """The value of the `\\uXXXX` at `at`, or -1."""
    unit = 0 if data[at] == _BACKSLASH and data[at + 1] == 117 else -1
    i = at + 2
    while unit >= 0 and i < at + 6:
        unit = -1 if _HEX[data[i]] < 0 else unit * 16 + _HEX[data[i]]
        i += 1
    return unit


@inline
def number_end(data: Bytes, at: int) -> int:
    at += data[_u(at)] == _MINUS
    at = at + 1 if data[_u(at)] == 48 else _digits_end(data, at)
    if at >= 0 and data[_u(at)] == _DOT:
        at = _digits_end(data, at + 1)
    if at >= 0 and data[_u(at)] | 32 == 101:
        at = _digits_end(data, at + 1 + (data[at + 1] == 43 or data[at + 1] == _MINUS))
    return at


@inline
def _digits_end(data: Bytes, first: int) -> int:
    at = first
    while not bytes_not_digits(word_at(data, at)):
        at += 8
    at += first_flagged(bytes_not_digits(word_at(data, at)))
    return at if at > first else -1


@inline
def word_end(data: Bytes, at: int) -> int:
    matched = 0
    for i in range(len(_WORDS)):
        if _WORDS[i] == 32:
            if matched > 0:
                return at + matched
            matched = 0
        elif matched >= 0:
            matched = matched + 1 if data[at + matched] == _WORDS[i] else -1
    return -1


@kernel
def unescape(data: Bytes, start: Ints, end: Ints, rows: Ints) -> None:
    """Rewrite valid JSON strings as UTF-8 in place. A lone surrogate keeps its own three bytes."""
    for row in rows:
        at = to = start[row]
        while at < end[row]:
            point = _code_unit(data, at)
            if point < 0:
                escape = data[at] == _BACKSLASH
                data[to] = _UNESCAPED[data[at + 1]] if escape else data[at]
                at, to = at + 1 + escape, to + 1
                continue
            at += 6
            low = _code_unit(data, at)
            if point >> 10 == 0x36 and low >> 10 == 0x37:
                point, at = 0x10000 + ((point & 0x3FF) << 10 | low & 0x3FF), at + 6
            more = (point >= 0x80) + (point >= 0x800) + (point >= 0x10000)
            data[to] = (0xFF80 >> more) & 0xFF | point >> 6 * more if more else point
            for i in range(1, more + 1):
                data[to + i] = 0x80 | (point >> 6 * (more - i)) & 0x3F
            to += more + 1
        end[row] = to
