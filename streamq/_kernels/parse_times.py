"""Epoch numbers and ISO 8601 text to epoch milliseconds."""

import numpy as np

from streamq._kernels.decorators import inline, kernel
from streamq.arrays import Bytes, Floats, Ints

BAD_TIME = -1
_MONTH_STARTS = np.array([0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334, 365])
_FIELD_OFFSETS = np.array([0, 2, 5, 8, 11, 14, 17])


@kernel
def from_epoch(numbers: Floats, digits: int) -> Ints:
    """Where `digits` is negative the size tells the unit, rightly for any date from 1974 on."""
    times = np.empty(len(numbers), np.int64)
    for row in range(len(numbers)):
        number = numbers[row]
        unit = digits
        if digits < 0:
            unit = 0 if number < 1e11 else 3 if number < 1e14 else 6 if number < 1e17 else 9
        milliseconds = number * (1e3 if unit == 0 else 1 if unit == 3 else 1e-3)
        if unit == 9:
            milliseconds *= 1e-3
        # Half a microsecond makes up for rounding, which could turn .123 s into 122.9999 ms.
        times[row] = int(milliseconds + 5e-4) if 0 <= milliseconds < 1e18 else BAD_TIME
    return times


@kernel
def from_iso(data: Bytes, start: Ints, end: Ints) -> Ints:
    """Reads `2026-01-31T23:59:59[.fraction][Z|+01:00]` as `datetime` does, and nothing else."""
    times = np.empty(len(start), np.int64)
    parts = np.empty(7, np.int64)
    for row in range(len(start)):
        at, stop = start[row], end[row]
        times[row] = BAD_TIME
        if stop - at < 19 or data[at + 4] | 2 != 47 or data[at + 7] != data[at + 4]:  # "-" or "/"
            continue
        valid = (data[at + 10] == 84 or data[at + 10] == 32) and data[at + 13] == 58
        for part in range(7):
            parts[part] = _two_digits(data, at + _FIELD_OFFSETS[part])
            valid &= parts[part] >= 0
        year, month, day = parts[0] * 100 + parts[1], parts[2], parts[3]
        if not (valid and data[at + 16] == 58 and year >= 1970 and 1 <= month <= 12):
            continue
        leap = year % 4 == 0 and (year % 100 != 0 or year % 400 == 0)
        length = _MONTH_STARTS[month] - _MONTH_STARTS[month - 1] + (leap and month == 2)
        if not (1 <= day <= length and parts[4] < 24 and parts[5] < 60 and parts[6] < 60):
            continue
        at, fraction, weight = at + 19, 0, 100
        if at + 1 < stop and data[at] == 46 and 48 <= data[at + 1] <= 57:
            at += 1
            while at < stop and 48 <= data[at] <= 57:
                fraction += (data[at] - 48) * weight
                at, weight = at + 1, weight // 10
        zone = 0
        if stop - at == 6 and (data[at] == 43 or data[at] == 45) and data[at + 3] == 58:
            hours, minutes = _two_digits(data, at + 1), _two_digits(data, at + 4)
            if not (0 <= hours < 24 and 0 <= minutes < 60):
                continue
            zone = (hours * 60 + minutes) * (1 if data[at] == 43 else -1)
        elif at != stop and not (at + 1 == stop and data[at] == 90):
            continue
        leap_days = (year - 1969) // 4 - (year - 1901) // 100 + (year - 1601) // 400
        days = (year - 1970) * 365 + leap_days + _MONTH_STARTS[month - 1] + (leap and month > 2)
        minute = ((days + day - 1) * 24 + parts[4]) * 60 + parts[5] - zone
        times[row] = max((minute * 60 + parts[6]) * 1000 + fraction, BAD_TIME)
    return times


@inline
def _two_digits(data: Bytes, at: int) -> int:
    tens, ones = np.int64(data[at]) - 48, np.int64(data[at + 1]) - 48
    return int(tens * 10 + ones) if 0 <= tens <= 9 and 0 <= ones <= 9 else -1
