"""Converts epoch numbers and ISO 8601 text to epoch milliseconds, or to `BAD_TIME`."""

import numpy as np

from streamq._kernels.decorators import inline, kernel
from streamq.arrays import Bools, Bytes, Floats, Ints

BAD_TIME = -1
MONTH_STARTS = np.array([0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334, 365])
_PART_OFFSETS = np.array([0, 2, 5, 8, 11, 14, 17])
"""Where the two digits of the century, year, month, day, hour, minute and second start."""
_DIGIT_0, _DIGIT_9, _T, _Z = b"09TZ"
_SLASH, _SPACE, _COLON, _DOT, _PLUS, _MINUS = b"/ :.+-"


@kernel
def from_epoch(numbers: Floats, unit_digits: int) -> Ints:
    """Convert epoch times whose unit is 10^-`unit_digits` seconds: 0, 3, 6 or 9 digits.

    If `unit_digits` is negative, each number's unit is inferred from its magnitude. That is correct
    for any date from 1974 on.
    """
    times = np.empty(len(numbers), np.int64)
    for row in range(len(numbers)):
        number = numbers[row]
        unit = unit_digits
        if unit_digits < 0:
            unit = 0 if number < 1e11 else 3 if number < 1e14 else 6 if number < 1e17 else 9
        milliseconds = number * (1e3 if unit == 0 else 1 if unit == 3 else 1e-3)
        if unit == 9:
            milliseconds *= 1e-3
        # Add half a microsecond, because rounding error could turn .123 s into 122.9999 ms.
        times[row] = int(milliseconds + 5e-4) if 0 <= milliseconds < 1e18 else BAD_TIME
    return times


@kernel
def from_iso(data: Bytes, start: Ints, end: Ints) -> tuple[Ints, Bools]:
    """Parse times of the form `2026-01-31T23:59:59[.fraction][Z|+01:00]`, as `datetime` does.

    The date may have slashes for hyphens, and the `T` may be a space. Any other form gives
    `BAD_TIME`. Also returns which times name no zone, and so were read as UTC.
    """
    times = np.empty(len(start), np.int64)
    zoneless = np.zeros(len(start), np.bool_)
    parts = np.empty(7, np.int64)
    for row in range(len(start)):
        pos, stop = start[row], end[row]
        times[row] = BAD_TIME
        # Setting bit 1 turns "-" into "/", so one comparison accepts both.
        if stop - pos < 19 or data[pos + 4] | 2 != _SLASH or data[pos + 7] != data[pos + 4]:
            continue
        valid = (data[pos + 10] == _T or data[pos + 10] == _SPACE) and data[pos + 13] == _COLON
        for part in range(7):
            parts[part] = _two_digits(data, pos + _PART_OFFSETS[part])
            valid &= parts[part] >= 0
        year, month, day = parts[0] * 100 + parts[1], parts[2], parts[3]
        if not (valid and data[pos + 16] == _COLON and year >= 1970 and 1 <= month <= 12):
            continue
        leap = year % 4 == 0 and (year % 100 != 0 or year % 400 == 0)
        month_days = MONTH_STARTS[month] - MONTH_STARTS[month - 1] + (leap and month == 2)
        if not (1 <= day <= month_days and parts[4] < 24 and parts[5] < 60 and parts[6] < 60):
            continue
        pos, milliseconds, weight = pos + 19, 0, 100
        if pos + 1 < stop and data[pos] == _DOT and _DIGIT_0 <= data[pos + 1] <= _DIGIT_9:
            pos += 1
            while pos < stop and _DIGIT_0 <= data[pos] <= _DIGIT_9:
                milliseconds += (data[pos] - _DIGIT_0) * weight
                pos, weight = pos + 1, weight // 10
        zone_minutes = 0
        if (
            stop - pos == 6
            and (data[pos] == _PLUS or data[pos] == _MINUS)
            and data[pos + 3] == _COLON
        ):
            hours, minutes = _two_digits(data, pos + 1), _two_digits(data, pos + 4)
            if not (0 <= hours < 24 and 0 <= minutes < 60):
                continue
            zone_minutes = (hours * 60 + minutes) * (1 if data[pos] == _PLUS else -1)
        elif pos != stop and not (pos + 1 == stop and data[pos] == _Z):
            continue
        leap_days = (year - 1969) // 4 - (year - 1901) // 100 + (year - 1601) // 400
        days = (year - 1970) * 365 + leap_days + MONTH_STARTS[month - 1] + (leap and month > 2)
        minute = ((days + day - 1) * 24 + parts[4]) * 60 + parts[5] - zone_minutes
        times[row] = max((minute * 60 + parts[6]) * 1000 + milliseconds, BAD_TIME)
        zoneless[row] = pos == stop
    return times, zoneless


@inline
def _two_digits(data: Bytes, pos: int) -> int:
    """Return the two-digit number at `pos`, or -1 if either byte is not a digit."""
    tens, ones = np.int64(data[pos]) - _DIGIT_0, np.int64(data[pos + 1]) - _DIGIT_0
    return int(tens * 10 + ones) if 0 <= tens <= 9 and 0 <= ones <= 9 else -1
