"""The JSON tokenizer: finds the end of a string, number or literal, and unescapes strings.

Each `*_end` function returns the position just after its token, or -1 if the token is invalid. The
buffer must end in a control character, which stops every loop here.
"""

import numpy as np

from streamq._kernels.byte_search import (
    bytes_below,
    bytes_equal,
    bytes_not_digits,
    first_flagged,
    word_at,
)
from streamq._kernels.decorators import inline, kernel
from streamq.arrays import Bytes, Ints

_QUOTE, _BACKSLASH, _DOT, _MINUS, _PLUS = b'"\\.-+'
_SPACE, _DIGIT_0, _LOWER_E, _LOWER_U = b" 0eu"
_LOWERCASE_BIT = 32
_WHITESPACE_BITS = 0x100002600  # Bit n is set if byte n is a space, tab, newline or return.
_LITERALS = np.frombuffer(b"null true false NaN Infinity -Infinity ", np.uint8)
_HEX_VALUE = np.array(
    [int(c, 16) if c in "0123456789abcdefABCDEF" else -1 for c in map(chr, range(256))]
)
_UNESCAPED = np.zeros(256, np.uint8)
"""The byte that each one-letter escape stands for, or zero if there is no such escape."""
_UNESCAPED[list(b'"\\/bfnrt')] = list(b'"\\/\b\f\n\r\t')
_u = np.uint64  # With an unsigned index, Numba skips its check for negative indices.


@inline
def skip_space(data: Bytes, pos: int, stop: int) -> int:
    """Return the first position from `pos` that is not whitespace, going no further than `stop`."""
    while pos < stop and data[_u(pos)] <= _SPACE and (1 << data[_u(pos)]) & _WHITESPACE_BITS:
        pos += 1
    return pos


@inline
def string_end(data: Bytes, pos: int) -> tuple[int, bool]:
    """Return the end of a string, and whether it contains an escape.

    `pos` is the position just after the opening quote.
    """
    escaped = False
    while True:
        while not _special_bytes(word_at(data, pos)):
            pos += 8
        pos += first_flagged(_special_bytes(word_at(data, pos)))
        if data[_u(pos)] != _BACKSLASH:
            return pos + 1 if data[_u(pos)] == _QUOTE else -1, escaped
        if not _UNESCAPED[data[pos + 1]] and _code_unit(data, pos) < 0:
            return -1, escaped
        pos, escaped = pos + 2, True


@inline
def _special_bytes(word: np.uint64) -> np.uint64:
    """Flag the quotes, backslashes and control characters, which interrupt a string's text."""
    return bytes_equal(word, _QUOTE) | bytes_equal(word, _BACKSLASH) | bytes_below(word, _SPACE)


@inline
def _code_unit(data: Bytes, pos: int) -> int:
    """Return the UTF-16 code unit of the `\\uXXXX` escape at `pos`, or -1 if there is none."""
    unit = 0 if data[pos] == _BACKSLASH and data[pos + 1] == _LOWER_U else -1
    i = pos + 2
    while unit >= 0 and i < pos + 6:
        unit = -1 if _HEX_VALUE[data[i]] < 0 else unit * 16 + _HEX_VALUE[data[i]]
        i += 1
    return unit


@inline
def number_end(data: Bytes, pos: int) -> int:
    """Return the end of the number at `pos`: its sign, integer part, fraction and exponent."""
    pos += data[_u(pos)] == _MINUS
    pos = pos + 1 if data[_u(pos)] == _DIGIT_0 else _digits_end(data, pos)
    if pos >= 0 and data[_u(pos)] == _DOT:
        pos = _digits_end(data, pos + 1)
    if pos >= 0 and data[_u(pos)] | _LOWERCASE_BIT == _LOWER_E:
        pos = _digits_end(data, pos + 1 + (data[pos + 1] == _PLUS or data[pos + 1] == _MINUS))
    return pos


@inline
def _digits_end(data: Bytes, first: int) -> int:
    """Return the end of the run of digits at `first`, or -1 if there is no digit."""
    pos = first
    while not bytes_not_digits(word_at(data, pos)):
        pos += 8
    pos += first_flagged(bytes_not_digits(word_at(data, pos)))
    return pos if pos > first else -1


@inline
def literal_end(data: Bytes, pos: int) -> int:
    """Return the end of the literal at `pos`, such as `null` or `true`."""
    # The number of bytes of the current candidate that match, or -1 after a mismatch.
    matched = 0
    for i in range(len(_LITERALS)):
        if _LITERALS[i] == _SPACE:
            if matched > 0:
                return pos + matched
            matched = 0
        elif matched >= 0:
            matched = matched + 1 if data[pos + matched] == _LITERALS[i] else -1
    return -1


@kernel
def unescape(data: Bytes, start: Ints, end: Ints, rows: Ints) -> None:
    """Replace the escapes in the given `rows` with UTF-8, in place, and update `end`.

    The strings must be valid JSON. A lone surrogate is encoded as three bytes, as Python's
    `surrogatepass` does.
    """
    for row in rows:
        pos = write_pos = start[row]
        while pos < end[row]:
            code_point = _code_unit(data, pos)
            if code_point < 0:
                is_escape = data[pos] == _BACKSLASH
                data[write_pos] = _UNESCAPED[data[pos + 1]] if is_escape else data[pos]
                pos, write_pos = pos + 1 + is_escape, write_pos + 1
                continue
            pos += 6
            low = _code_unit(data, pos)
            # A high surrogate followed by a low surrogate is one code point.
            if code_point >> 10 == 0x36 and low >> 10 == 0x37:
                code_point, pos = 0x10000 + ((code_point & 0x3FF) << 10 | low & 0x3FF), pos + 6
            # UTF-8 has a lead byte, and then up to three trailing bytes of six bits each.
            trailing = (code_point >= 0x80) + (code_point >= 0x800) + (code_point >= 0x10000)
            data[write_pos] = (
                (0xFF80 >> trailing) & 0xFF | code_point >> 6 * trailing if trailing else code_point
            )
            for i in range(1, trailing + 1):
                data[write_pos + i] = 0x80 | (code_point >> 6 * (trailing - i)) & 0x3F
            write_pos += trailing + 1
        end[row] = write_pos
