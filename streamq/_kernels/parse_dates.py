"""Parses dates as people and logs write them, such as `05/Jan/2026:10:00:01` or `1/5/2026 9:30 PM`.

The year must have four digits, because `01/02/03` can be read in three ways.
"""

import numpy as np

from streamq._kernels.decorators import inline, kernel, subroutine
from streamq._kernels.parse_times import BAD_TIME, MONTH_STARTS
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
from streamq.arrays import Bools, Bytes, Ints

_MONTHS = word_codes(
    "jan feb mar apr may jun jul aug sep oct nov dec "
    "january february march april may june july august sept october november december"
)
_SEPTEMBER = word_code("september")
_WEEKDAYS = word_codes(
    "mon tue wed thu fri sat sun monday tuesday wednesday thursday friday saturday sunday"
)
_AM, _PM, _AT, _T, _Z, _UTC, _GMT = map(word_code, ("am", "pm", "at", "t", "z", "utc", "gmt"))
_SLASH, _DOT, _MINUS, _PLUS, _COMMA, _COLON, _AT_SIGN, _OPEN, _CLOSE, _DIGIT_0 = b"/.-+,:@[]0"
_NAME = -1
"""In place of a number of digits, for the name of a month."""
_DAY_MS = 86_400_000


@kernel
def from_dates(data: Bytes, start: Ints, end: Ints) -> tuple[Ints, Ints, Bools, Bools]:
    """Return each time in epoch milliseconds, or `BAD_TIME`, under both orders of day and month.

    Returns:
        The times if the day is first; the times if the month is first; which fields start with two
        numbers, as only those can differ; and which name no zone, and so were read as UTC.
    """
    day_first, month_first = np.full(len(start), BAD_TIME), np.full(len(start), BAD_TIME)
    two_numbers, zoneless = np.zeros(len(start), np.bool_), np.zeros(len(start), np.bool_)
    for row in range(len(start)):
        pos, stop = start[row], end[row]
        pos += byte_at(data, pos, stop) == _OPEN
        stop -= pos < stop and data[stop - 1] == _CLOSE
        word, after = read_word(data, pos, stop)
        if word and find_word(_WEEKDAYS, word) >= 0:
            pos = _separator(data, after, stop)[1]
        first, first_size, pos = _date_part(data, pos, stop)
        mark, pos = _separator(data, pos, stop)
        second, second_size, pos = _date_part(data, pos, stop)
        next_mark, pos = _separator(data, pos, stop)
        third, third_size, after = read_digits(data, pos, stop)
        if first_size == _NAME and byte_at(data, after, stop) == _COLON and third_size <= 2:
            # The year is last, as in `Mon Jan  5 10:00:01 2026`.
            third, third_size, _ = read_digits(data, max(stop - 4, pos), stop)
            if stop - 5 < pos or skip_spaces(data, stop - 5, stop) != stop - 4:
                continue
            valid, clock, zoneless[row] = _time_of_day(data, pos, stop - 5)
        elif after == stop:
            valid, clock, zoneless[row] = True, 0, True
        else:
            valid, clock, zoneless[row] = _time_of_day(data, _clock_start(data, after, stop), stop)
        if not valid:
            continue
        numeric = mark == next_mark and mark in (_SLASH, _DOT, _MINUS) and 1 <= second_size <= 2
        if first_size == 4 and 1 <= third_size <= 2 and (numeric or second_size == _NAME):
            day_first[row] = month_first[row] = _epoch_ms(first, second, third, clock)
        elif third_size != 4:
            continue
        elif first_size == _NAME and 1 <= second_size <= 2:
            day_first[row] = month_first[row] = _epoch_ms(third, first, second, clock)
        elif 1 <= first_size <= 2 and second_size == _NAME:
            day_first[row] = month_first[row] = _epoch_ms(third, second, first, clock)
        elif 1 <= first_size <= 2 and numeric:
            day_first[row] = _epoch_ms(third, second, first, clock)
            month_first[row] = _epoch_ms(third, first, second, clock)
            two_numbers[row] = True
    return day_first, month_first, two_numbers, zoneless


@inline
def _date_part(data: Bytes, pos: int, stop: int) -> tuple[int, int, int]:
    """Return a number or a month, its number of digits or `_NAME`, and the next position."""
    word, after = read_word(data, pos, stop)
    if not word:
        return read_digits(data, pos, stop)
    index = 8 if word == _SEPTEMBER else find_word(_MONTHS, word)
    return index % 12 + 1, _NAME if index >= 0 else 0, after


@inline
def _separator(data: Bytes, pos: int, stop: int) -> tuple[int, int]:
    """Skip any one mark and the spaces after it. Returns the first byte and the next position."""
    mark = byte_at(data, pos, stop)
    return mark, skip_spaces(data, pos + (mark in (_SLASH, _DOT, _MINUS, _COMMA)), stop)


@inline
def _clock_start(data: Bytes, pos: int, stop: int) -> int:
    """Skip what joins a date to its time of day: `T`, a colon, a comma, spaces, `@` or `at`."""
    word, after = read_word(data, pos, stop)
    if word == _T or byte_at(data, pos, stop) == _COLON:
        return pos + 1
    pos = skip_spaces(data, pos + (byte_at(data, pos, stop) == _COMMA), stop)
    word, after = read_word(data, pos, stop)
    after = after if word == _AT else pos + (byte_at(data, pos, stop) == _AT_SIGN)
    return skip_spaces(data, after, stop)


@subroutine
def _time_of_day(data: Bytes, pos: int, stop: int) -> tuple[bool, int, bool]:
    """Read `H:MM[:SS[.fraction]] [AM|PM] [zone]`, which must end at `stop`.

    Returns whether it is valid, its milliseconds after midnight in UTC, and whether it has no zone.
    """
    hour, size, pos = read_digits(data, pos, stop)
    valid = 1 <= size <= 2 and byte_at(data, pos, stop) == _COLON
    minute, size, pos = read_digits(data, pos + 1, stop)
    valid &= size == 2
    second, milliseconds, weight = 0, 0, 100
    if byte_at(data, pos, stop) == _COLON:
        second, size, pos = read_digits(data, pos + 1, stop)
        valid &= size == 2
        if byte_at(data, pos, stop) in (_DOT, _COMMA) and is_digit(byte_at(data, pos + 1, stop)):
            pos += 1
            while is_digit(byte_at(data, pos, stop)):
                milliseconds += (byte_at(data, pos, stop) - _DIGIT_0) * weight
                pos, weight = pos + 1, weight // 10
    word, after = read_word(data, skip_spaces(data, pos, stop), stop)
    if word in (_AM, _PM):
        valid &= 1 <= hour <= 12
        hour, pos = hour % 12 + 12 * (word == _PM), after
    pos = skip_spaces(data, pos, stop)
    valid_zone, zone_minutes = _zone(data, pos, stop)
    if not (valid and valid_zone and hour < 24 and minute < 60 and second < 60):
        return False, 0, False
    minutes = hour * 60 + minute - zone_minutes
    return True, (minutes * 60 + second) * 1000 + milliseconds, pos == stop


@inline
def _zone(data: Bytes, pos: int, stop: int) -> tuple[bool, int]:
    """Return whether the text is empty or a zone, and the zone's minutes ahead of UTC.

    An abbreviation is skipped if it follows an offset. Alone it is invalid: CST is several zones.
    """
    name, pos = read_word(data, pos, stop)
    is_utc = name == 0 or name in (_UTC, _GMT)
    if pos == stop:
        return is_utc or name == _Z, 0
    sign = byte_at(data, pos, stop)
    hours, size, pos = read_digits(data, pos + 1, stop)
    minutes, minutes_size = 0, 2
    if size == 4:
        hours, minutes = hours // 100, hours % 100
    elif byte_at(data, pos, stop) == _COLON:
        minutes, minutes_size, pos = read_digits(data, pos + 1, stop)
    after = skip_spaces(data, pos, stop)
    abbreviation, last = read_word(data, after, stop)
    if last != stop or (abbreviation and after == pos) or abbreviation in (_AM, _PM):
        return False, 0
    valid = is_utc and sign in (_PLUS, _MINUS) and size in (2, 4) and minutes_size == 2
    offset = hours * 60 + minutes
    return valid and hours < 24 and minutes < 60, offset if sign == _PLUS else -offset


@subroutine
def _epoch_ms(year: int, month: int, day: int, clock: int) -> int:
    """Return the time `clock` milliseconds into a date, or `BAD_TIME` if there is no such date."""
    if year < 1970 or not 1 <= month <= 12:
        return BAD_TIME
    leap = year % 4 == 0 and (year % 100 != 0 or year % 400 == 0)
    if not 1 <= day <= MONTH_STARTS[month] - MONTH_STARTS[month - 1] + (leap and month == 2):
        return BAD_TIME
    leap_days = (year - 1969) // 4 - (year - 1901) // 100 + (year - 1601) // 400
    days = (year - 1970) * 365 + leap_days + MONTH_STARTS[month - 1] + (leap and month > 2)
    return max(int((days + day - 1) * _DAY_MS + clock), BAD_TIME)
