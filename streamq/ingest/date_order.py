"""Settles whether dates such as `01/02/2026` have the day or the month first, from other dates."""

import re
import shlex

import numpy as np

from streamq._kernels.parse_times import BAD_TIME
from streamq.arrays import Bools, Ints

AMBIGUOUS_DATE = -3
"""In place of a time, for a date that can be read both ways while the order is not settled."""

_MAJORITY = 100
"""An order is settled if it has this many times the other's dates, so a stray one does no harm."""
_DATE = re.compile(r"\d\d?(\D+)\d\d?(\D+)\d{4}")
_CLOCK_PARTS = (
    (r"(?<=\d)( ?)([+-]\d\d:?\d\d|Z)(?=\]?$)", r"\1%z"),
    (r"\d\d?:\d\d:\d\d([.,])\d+", r"%H:%M:%S\1%f"),
    (r"\d\d?:\d\d:\d\d", "%H:%M:%S"),
    (r"\d\d?:\d\d", "%H:%M"),
    (r"(?i)%H(.*)[AP]M", r"%I\1%p"),
)


class DateOrder:
    """Counts the dates of one input that can be read in only one order."""

    def __init__(self) -> None:
        self.day_first = self.month_first = 0
        self.relied_on = False
        """Whether a date that can be read both ways has been read in the settled order."""

    @property
    def settled(self) -> bool:
        fewer, more = sorted((self.day_first, self.month_first))
        return more > fewer * _MAJORITY

    @property
    def has_evidence(self) -> bool:
        return bool(self.day_first or self.month_first)

    @property
    def mixed(self) -> bool:
        return bool(self.day_first and self.month_first)

    def choose(self, day_first: Ints, month_first: Ints, trusted: Bools) -> Ints:
        """Count the `trusted` dates, and return one of each date's two readings."""
        only_day = (day_first >= 0) & (month_first == BAD_TIME)
        only_month = (month_first >= 0) & (day_first == BAD_TIME)
        self.day_first += int((only_day & trusted).sum())
        self.month_first += int((only_month & trusted).sum())
        one_reading = only_day | only_month | (day_first == month_first)
        if self.settled:
            self.relied_on |= not one_reading.all()
            return day_first if self.day_first > self.month_first else month_first
        return np.where(one_reading, np.maximum(day_first, month_first), AMBIGUOUS_DATE)

    def explain(self, field: str, example: str) -> str:
        """Say why the order is not settled, and give the two patterns that fit `example`."""
        cause = (
            "have the day first in some rows and the month first in others"
            if self.mixed
            else "could have the day or the month first, and no row that was read settles which"
        )
        day, month = (shlex.quote(_pattern(example, *order)) for order in ("dm", "md"))
        return (
            f'the dates in "{field}" {cause}. Pass --time-format {day} if the day is first, '
            f"or --time-format {month} if the month is."
        )


def _pattern(example: str, first: str, second: str) -> str:
    pattern = _DATE.sub(rf"%{first}\1%{second}\2%Y", example, count=1)
    pattern = re.sub(r"^(\[?)[A-Za-z]{4,}", r"\1%A", pattern)
    pattern = re.sub(r"^(\[?)[A-Za-z]{3}", r"\1%a", pattern)
    for text, directives in _CLOCK_PARTS:
        pattern = re.sub(text, directives, pattern)
    return pattern
