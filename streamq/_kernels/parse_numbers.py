"""Plain decimal text to floats."""

import math

import numpy as np

from streamq._kernels.constants import MISSING_VALUE, NOT_A_NUMBER, RejectCodes
from streamq._kernels.decorators import inline, kernel
from streamq.arrays import Bytes, Floats, Ints

_POWERS = np.array([float(10**power) for power in range(23)])
_NO_EXPONENT = -1000


@kernel
def parse_decimals(data: Bytes, start: Ints, end: Ints, mark: int) -> tuple[Floats, RejectCodes]:
    """Wherever the fault is zero, the value is exactly what Python's `float` gives."""
    values = np.empty(len(start))
    faults = np.zeros(len(start), np.uint8)
    for row in range(len(start)):
        at, stop = start[row], end[row]
        negative = at < stop and data[at] == 45
        whole, digits, point, exponent = 0, 0, -1, 0
        for i in range(at + negative, stop):
            byte = np.int64(data[np.uint64(i)])
            if 48 <= byte <= 57 and whole < 900_000_000_000_000_000:
                whole = whole * 10 + int(byte) - 48
                digits += 1
            elif byte == mark and point < 0:
                point = digits
            else:
                exponent = _exponent(data, i, stop)
                break
        places = (0 if point < 0 else digits - point) - exponent
        value = math.nan
        if digits and 0 <= places < len(_POWERS):
            value = _quotient(whole, _POWERS[places])
        elif digits and 0 < -places < len(_POWERS) and whole <= 2**53:
            value = whole * _POWERS[-places]
        values[row] = -value if negative else value
        if value != value:
            faults[row] = NOT_A_NUMBER if at < stop else MISSING_VALUE
    return values, faults


@inline
def _exponent(data: Bytes, at: int, stop: int) -> int:
    """The value of a short exponent such as `e-05`. Anything else gives one out of reach."""
    negative = data[at + 1] == 45
    first = at + 1 + (negative or data[at + 1] == 43)
    if data[at] | 32 != 101 or not 1 <= stop - first <= 2:
        return _NO_EXPONENT
    exponent = 0
    for i in range(first, stop):
        if not 48 <= data[i] <= 57:
            return _NO_EXPONENT
        exponent = exponent * 10 + data[i] - 48
    return -exponent if negative else exponent


@inline
def _quotient(whole: int, power: float) -> float:
    """`whole / power` correctly rounded, or NaN where it is too near a tie to tell.

    Up to 2^53 both are exact floats, so one division is right. Beyond, Dekker's exact product
    gives the remainder of that division, which corrects it.
    """
    rounded = float(whole)
    guess = rounded / power
    if whole <= 2**53 or power == 1:
        return guess
    g, p = guess * (2.0**27 + 1), power * (2.0**27 + 1)
    g, p = g - (g - guess), p - (p - power)
    product = guess * power
    lost = g * p - product + g * (power - p) + (guess - g) * p + (guess - g) * (power - p)
    step = (rounded - product - lost + (whole - int(rounded))) / power
    low, high = guess + step * (1 - 2.0**-30), guess + step * (1 + 2.0**-30)
    return low if low == high else math.nan
