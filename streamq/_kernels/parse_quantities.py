"""Parses values that are not plain numbers: durations, true and false, and lists of tries."""

import math

import numpy as np

from streamq._kernels.constants import MISSING_VALUE, NOT_A_NUMBER, RejectCodes
from streamq._kernels.decorators import inline, kernel, subroutine
from streamq._kernels.text_tokens import (
    byte_at,
    find_word,
    is_digit,
    read_digits,
    read_word,
    skip_spaces,
    word_code,
    word_codes,
)
from streamq.arrays import Bools, Bytes, Floats, Ints

_UNITS = {
    "h hr hrs hour hours": (36, 5),
    "m min mins minute minutes": (6, 4),
    "s sec secs second seconds": (1, 3),
    "ms msec msecs millis millisecond milliseconds": (1, 0),
    "us usec usecs micros microsecond microseconds": (1, -3),
    "ns nsec nsecs nanos nanosecond nanoseconds": (1, -6),
}
"""The names of each unit, largest first, and its milliseconds as a factor and a power of ten."""
_UNIT_NAMES = word_codes(" ".join(_UNITS))
_UNIT_OF_NAME = np.array([unit for unit, names in enumerate(_UNITS) for _ in names.split()])
_UNIT_SIZES = np.array(list(_UNITS.values()))
_MICROSECONDS = 4
_M, _S, _TRUE, _FALSE = map(word_code, ("m", "s", "true", "false"))
_POWERS_OF_TEN = np.array([float(10**power) for power in range(200)])
_DIGIT_0, _MINUS, _PLUS, _DOT, _COMMA, _COLON, _SPACE, _LOWER_E = b"0-+.,: e"
_LOWERCASE_BIT = 32


@kernel
def parse_quantities(
    data: Bytes, start: Ints, end: Ints, decimal_mark: int
) -> tuple[Floats, RejectCodes, Bools]:
    """Return each field's value and reject code, and whether it had a unit.

    A duration is in milliseconds. A list in which no try has a time gets `MISSING_VALUE`, and any
    other field, even a plain number, gets `NOT_A_NUMBER`.
    """
    values = np.empty(len(start))
    reject_codes = np.zeros(len(start), np.uint8)
    has_unit = np.zeros(len(start), np.bool_)
    for row in range(len(start)):
        pos, stop = start[row], end[row]
        word, after = read_word(data, pos, stop)
        if after == stop and word in (_TRUE, _FALSE):
            values[row] = word == _TRUE
            continue
        values[row] = _duration(data, pos, stop, decimal_mark)
        if values[row] == values[row]:
            has_unit[row] = True
        elif decimal_mark == _DOT:
            values[row], reject_codes[row] = _sum_of_tries(data, pos, stop)
        else:
            reject_codes[row] = NOT_A_NUMBER
    return values, reject_codes, has_unit


@inline
def _duration(data: Bytes, pos: int, stop: int, decimal_mark: int) -> float:
    """Return the milliseconds in `12.5ms` or `1m30.5s`, or NaN. The units must get smaller.

    `5m` alone is not read, because it may as well be metres, millions or thousandths of a core.
    """
    negative = byte_at(data, pos, stop) == _MINUS
    pos += negative
    total, last_unit, parts, name = 0.0, -1, 0, 0
    while pos < stop:
        mantissa, power, pos = _decimal(data, pos, stop, decimal_mark)
        name, unit, pos = _unit(data, skip_spaces(data, pos, stop), stop)
        if mantissa < 0 or unit <= last_unit:
            return math.nan
        total += _shifted(float(mantissa) * _UNIT_SIZES[unit, 0], power + _UNIT_SIZES[unit, 1])
        pos, last_unit, parts = skip_spaces(data, pos, stop), unit, parts + 1
    if not parts or (parts == 1 and name == _M):
        return math.nan
    return -total if negative else total


@inline
def _unit(data: Bytes, pos: int, stop: int) -> tuple[int, int, int]:
    """Return the code of a unit's name, its index in `_UNITS` or -1, and the next position."""
    first, second = byte_at(data, pos, stop), byte_at(data, pos + 1, stop)
    if (first == 0xC2 and second == 0xB5) or (first == 0xCE and second == 0xBC):  # Micro, or mu.
        name, pos = read_word(data, pos + 2, stop)
        return name, _MICROSECONDS if name == _S else -1, pos
    name, pos = read_word(data, pos, stop)
    index = find_word(_UNIT_NAMES, name)
    # A capital letter alone, as in 5M, usually means something other than time.
    if index < 0 or (name < 32 and not first & _LOWERCASE_BIT):
        return name, -1, pos
    return name, _UNIT_OF_NAME[index], pos


@inline
def _sum_of_tries(data: Bytes, pos: int, stop: int) -> tuple[float, int]:
    """Return the sum and the reject code of a list such as `3.001, - : 0.094`.

    Each time must have a decimal point and each separator its spaces, as nginx writes them. So
    `1,234`, `1, 5` and a list of statuses such as `502, 200` are not lists of times.
    """
    total, tries, timed = 0.0, 0, 0
    while True:
        tries += 1
        if byte_at(data, pos, stop) == _MINUS:
            pos += 1
        else:
            whole, whole_digits, pos = read_digits(data, pos, stop)
            fraction, places, after = read_digits(data, pos + 1, stop)
            if byte_at(data, pos, stop) != _DOT or not (
                1 <= whole_digits <= 9 and 1 <= places <= 9
            ):
                return math.nan, NOT_A_NUMBER
            # Billionths are whole numbers, so that adding them does not round.
            total += whole * 1e9 + fraction * _POWERS_OF_TEN[9 - places]
            pos, timed = after, timed + 1
        if pos == stop and tries > 1:
            return (total / 1e9, 0) if timed else (math.nan, MISSING_VALUE)
        if byte_at(data, pos, stop) == _SPACE and byte_at(data, pos + 1, stop) == _COLON:
            pos += 1
        elif byte_at(data, pos, stop) != _COMMA:
            return math.nan, NOT_A_NUMBER
        if byte_at(data, pos + 1, stop) != _SPACE:
            return math.nan, NOT_A_NUMBER
        pos += 2


@subroutine
def _decimal(data: Bytes, pos: int, stop: int, decimal_mark: int) -> tuple[int, int, int]:
    """Return a number's digits as an integer or -1, its power of ten, and the next position."""
    mantissa, digits, pos = read_digits(data, pos, stop)
    power = 0
    if byte_at(data, pos, stop) == decimal_mark:
        pos += 1
        while is_digit(byte_at(data, pos, stop)):
            if mantissa < 10**17 and power > -50:  # Further digits are too small to matter.
                mantissa, power = mantissa * 10 + byte_at(data, pos, stop) - _DIGIT_0, power - 1
            pos, digits = pos + 1, digits + 1
    if byte_at(data, pos, stop) | _LOWERCASE_BIT == _LOWER_E:
        sign = byte_at(data, pos + 1, stop)
        exponent, size, pos = read_digits(data, pos + 1 + (sign in (_MINUS, _PLUS)), stop)
        if not 1 <= size <= 2:
            return -1, 0, pos
        power += -exponent if sign == _MINUS else exponent
    return mantissa if digits else -1, power, pos


@inline
def _shifted(number: float, power: int) -> float:
    """Multiply by a power of ten with one rounding, so that 0.023 s is exactly 23 ms."""
    return float(number * _POWERS_OF_TEN[power] if power >= 0 else number / _POWERS_OF_TEN[-power])
