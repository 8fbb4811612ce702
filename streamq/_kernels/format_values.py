"""Writes integers, decimals, times, UUIDs and base64 exactly as Python's standard library does.

Each function writes into `text` at `pos`. It returns the position after what it wrote, or -1 for a
value that it does not cover. `first` and `stop` give the bytes of a value, which are in `text` too.
"""

import numpy as np

from streamq._kernels.decorators import inline
from streamq._kernels.parse_times import MONTH_STARTS
from streamq.arrays import Bytes

MAX_SCALE = 18

_POWERS_OF_TEN = np.array([10**power for power in range(20)], np.uint64)
_BASE64 = np.frombuffer(
    b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/=", np.uint8
)
_UUID_PATTERN = np.frombuffer(b"00000000-0000-0000-0000-000000000000", np.uint8)
_LOWER_HEX = np.array(
    [ord(c.lower()) * (c in "0123456789abcdefABCDEF") for c in map(chr, range(256))], np.uint8
)
_DIGIT_0, _MINUS, _PLUS, _DOT, _COLON, _T = b"0-+.:T"
_YEAR_10000_SECONDS = 253_402_300_800
_u = np.uint64  # With an unsigned index, Numba skips its check for negative indices.


@inline
def write_integer(text: Bytes, pos: int, value: int, signed: bool, digits: int) -> int:
    """Write the 64 bits of `value` with at least `digits` digits."""
    if signed and value < 0:
        text[pos], pos, value = _MINUS, pos + 1, -value
    rest = _u(value)
    while digits < len(_POWERS_OF_TEN) and rest >= _POWERS_OF_TEN[_u(digits)]:
        digits += 1
    for i in range(digits):
        text[_u(pos + digits - 1 - i)], rest = _u(_DIGIT_0) + rest % _u(10), rest // _u(10)
    return pos + digits


@inline
def write_decimal(text: Bytes, pos: int, first: int, stop: int, scale: int) -> int:
    """Write a big-endian two's complement integer with `scale` decimal places."""
    value = -1 if first < stop and text[first] >= 128 else 0
    for i in range(first, stop):
        if not -(2**54) <= value < 2**54:
            return -1
        value = value * 256 + int(np.int64(text[i]))
    if scale > 6 and _u(abs(value)) < _POWERS_OF_TEN[scale - 6]:  # Python gives it an exponent.
        return -1
    pos = write_integer(text, pos, value, True, scale + 1)
    if not scale:
        return pos
    for i in range(scale):
        text[pos - i] = text[pos - i - 1]
    text[pos - scale] = _DOT
    return pos + 1


@inline
def write_time(text: Bytes, pos: int, seconds: int, micros: int, clock: bool, utc: bool) -> int:
    """Write an epoch time in ISO 8601: the date, the time if `clock`, and a zone if `utc`."""
    if not (0 <= seconds < _YEAR_10000_SECONDS and 0 <= micros < 1_000_000):
        return -1
    days, second = seconds // 86_400, seconds % 86_400
    year = 1970 + (days + 2) * 400 // 146_097  # The right year, or the next.
    year -= days < _days_before(year)
    day, leap = days - _days_before(year), _days_before(year + 1) - _days_before(year) - 365
    month = min(day // 29 + 1, 12)  # Likewise.
    month -= day < MONTH_STARTS[month - 1] + leap * (month > 2)
    day -= MONTH_STARTS[month - 1] + leap * (month > 2)
    pos = _two_digits(text, _two_digits(text, pos, year // 100), year % 100)
    pos = _part(text, _part(text, pos, _MINUS, month), _MINUS, day + 1)
    if clock:
        pos = _part(text, pos, _T, second // 3600)
        pos = _part(text, _part(text, pos, _COLON, second // 60 % 60), _COLON, second % 60)
    if micros:
        pos = _part(text, pos, _DOT, micros // 10_000)
        pos = _two_digits(text, _two_digits(text, pos, micros // 100 % 100), micros % 100)
    return _part(text, _part(text, pos, _PLUS, 0), _COLON, 0) if utc else pos


@inline
def _days_before(year: int) -> int:
    """The days from 1970 to the start of `year`."""
    return (year - 1970) * 365 + (year - 1969) // 4 - (year - 1901) // 100 + (year - 1601) // 400


@inline
def _part(text: Bytes, pos: int, separator: int, value: int) -> int:
    text[_u(pos)] = separator
    return _two_digits(text, pos + 1, value)


@inline
def _two_digits(text: Bytes, pos: int, value: int) -> int:
    text[_u(pos)], text[_u(pos + 1)] = _DIGIT_0 + value // 10, _DIGIT_0 + value % 10
    return pos + 2


@inline
def write_uuid(text: Bytes, pos: int, first: int, stop: int) -> int:
    """Write a UUID in lowercase, if it has its hyphens in the usual places."""
    if stop - first != len(_UUID_PATTERN):
        return -1
    for i in range(len(_UUID_PATTERN)):
        byte = text[_u(first + i)]
        written = _LOWER_HEX[byte] if _UUID_PATTERN[i] != _MINUS else _MINUS * (byte == _MINUS)
        if not written:
            return -1
        text[_u(pos + i)] = written
    return pos + len(_UUID_PATTERN)


@inline
def write_base64(text: Bytes, pos: int, first: int, stop: int) -> int:
    for group in range(first, stop, 3):
        bits, size = 0, min(stop - group, 3)
        for i in range(size):
            bits |= int(np.int64(text[group + i])) << 16 - 8 * i
        for i in range(4):
            text[pos + i] = _BASE64[bits >> 18 - 6 * i & 63 if i <= size else 64]
        pos += 4
    return pos
