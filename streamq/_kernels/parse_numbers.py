"""Parses plain decimal text, such as `-12.5` or `1e-05`, into correctly rounded floats."""

import math

import numpy as np

from streamq._kernels.constants import MISSING_VALUE, NOT_A_NUMBER, RejectCodes
from streamq._kernels.decorators import inline, kernel
from streamq.arrays import Bytes, Floats, Ints

_POWERS_OF_TEN = np.array([float(10**power) for power in range(23)])  # All exact as floats.
_BAD_EXPONENT = -1000
_DIGIT_0, _DIGIT_9, _MINUS, _PLUS, _LOWER_E = b"09-+e"
_LOWERCASE_BIT = 32


@kernel
def parse_decimals(
    data: Bytes, start: Ints, end: Ints, decimal_mark: int
) -> tuple[Floats, RejectCodes]:
    """Return the value and the reject code of each field.

    Where the code is zero, the value is exactly what Python's `float` gives. An empty field gets
    `MISSING_VALUE`. Any field that this fast path cannot read exactly gets `NOT_A_NUMBER`, even if
    it is a valid number, so the caller should try a slower parser on it.
    """
    values = np.empty(len(start))
    reject_codes = np.zeros(len(start), np.uint8)
    for row in range(len(start)):
        pos, stop = start[row], end[row]
        negative = pos < stop and data[pos] == _MINUS
        mantissa, digits, integer_digits, exponent = 0, 0, -1, 0
        for i in range(pos + negative, stop):
            byte = np.int64(data[np.uint64(i)])
            if _DIGIT_0 <= byte <= _DIGIT_9 and mantissa < 900_000_000_000_000_000:
                mantissa = mantissa * 10 + int(byte) - _DIGIT_0
                digits += 1
            elif byte == decimal_mark and integer_digits < 0:
                integer_digits = digits
            else:
                exponent = _parse_exponent(data, i, stop)
                break
        decimal_places = (0 if integer_digits < 0 else digits - integer_digits) - exponent
        value = math.nan
        if digits and 0 <= decimal_places < len(_POWERS_OF_TEN):
            value = _divide(mantissa, _POWERS_OF_TEN[decimal_places])
        elif digits and 0 < -decimal_places < len(_POWERS_OF_TEN) and mantissa <= 2**53:
            value = mantissa * _POWERS_OF_TEN[-decimal_places]
        values[row] = -value if negative else value
        if value != value:
            reject_codes[row] = NOT_A_NUMBER if pos < stop else MISSING_VALUE
    return values, reject_codes


@inline
def _parse_exponent(data: Bytes, pos: int, stop: int) -> int:
    """Return the value of an exponent of one or two digits, such as `e-05`.

    Any other text gives `_BAD_EXPONENT`, which is so far out of range that the caller rejects it.
    """
    negative = data[pos + 1] == _MINUS
    first = pos + 1 + (negative or data[pos + 1] == _PLUS)
    if data[pos] | _LOWERCASE_BIT != _LOWER_E or not 1 <= stop - first <= 2:
        return _BAD_EXPONENT
    exponent = 0
    for i in range(first, stop):
        if not _DIGIT_0 <= data[i] <= _DIGIT_9:
            return _BAD_EXPONENT
        exponent = exponent * 10 + data[i] - _DIGIT_0
    return -exponent if negative else exponent


@inline
def _divide(mantissa: int, power: float) -> float:
    """Return `mantissa / power` correctly rounded, or NaN if it is too close to a tie to be sure.

    Up to 2^53 both operands are exact as floats, so one division is correctly rounded. Above that,
    Dekker's exact product gives the remainder of the division, which is used to correct it.
    """
    rounded = float(mantissa)
    guess = rounded / power
    if mantissa <= 2**53 or power == 1:
        return guess
    # Split each factor into high and low halves, whose products are exact.
    guess_high, power_high = guess * (2.0**27 + 1), power * (2.0**27 + 1)
    guess_high, power_high = guess_high - (guess_high - guess), power_high - (power_high - power)
    product = guess * power
    product_error = (
        guess_high * power_high
        - product
        + guess_high * (power - power_high)
        + (guess - guess_high) * power_high
        + (guess - guess_high) * (power - power_high)
    )
    correction = (rounded - product - product_error + (mantissa - int(rounded))) / power
    # Trust the result only if a small error in the correction could not change the rounding.
    low, high = guess + correction * (1 - 2.0**-30), guess + correction * (1 + 2.0**-30)
    return low if low == high else math.nan
