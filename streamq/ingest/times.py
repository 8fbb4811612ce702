"""Parses fields as times in epoch milliseconds."""

import math
import re
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from email.utils import parsedate_to_datetime
from typing import NamedTuple

import numpy as np
import polars as pl

from streamq._kernels.constants import MISSING_VALUE
from streamq._kernels.parse_dates import from_dates
from streamq._kernels.parse_times import BAD_TIME, from_epoch, from_iso
from streamq.arrays import Bools, Ints
from streamq.ingest.date_order import DateOrder
from streamq.ingest.dictionary_encoder import dictionary_encode
from streamq.ingest.numbers import read_number, read_numbers, read_plain_numbers
from streamq.ingest.text_column import Column, TextColumn, as_text

NO_TIME = -2
"""The result for an empty field. Any other negative result means an unreadable time."""

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_EXCEL_DAYS_AT_EPOCH = 25_569
_UNIT_DIGITS = {"auto": -1, "s": 0, "ms": 3, "us": 6, "ns": 9}
_USUAL_PATTERN = re.compile(
    r"((?P<day_first>%d[/.-]%m)|%m[/.-]%d)[/.-]%Y"
    r"(,? (%H:%M(:%S([.,]%f)?)?|%I:%M(:%S([.,]%f)?)?\s?%p)( ?%z)?)?"
)
_NAMES_UTC = re.compile(r"Z|UTC|GMT|\+00:?00")
"""Finds a zone in a pattern for which `strptime` still gives a time without one."""


class WrittenTimes(NamedTuple):
    """Times as the input has them, before the setting `time_zone` is applied."""

    ms: Ints
    """Epoch milliseconds, as if a time without a zone were in UTC. Negative for no time."""
    zoneless: Bools | None = None
    """Which times name no zone. None also means that there are none."""


def read_times(column: Column, time_format: str) -> Ints:
    """Return the time in each field of a column that is a whole input, with UTC as the zone."""
    return parse_times(column, time_format, DateOrder(), np.ones(len(column), np.bool_)).ms


def parse_times(column: Column, time_format: str, order: DateOrder, trusted: Bools) -> WrittenTimes:
    """Return the time in each field, parsed as the setting `time_format` specifies.

    Kernels parse epoch numbers and the common forms of dates. Python parses the remaining fields.
    The dates in `trusted` rows count toward settling `order`.
    """
    unit_digits = _UNIT_DIGITS.get(time_format)
    if isinstance(column, pl.Series) and column.dtype in (pl.Datetime, pl.Date):
        times = column.dt.epoch("ms").clip(BAD_TIME).fill_null(NO_TIME).to_numpy(writable=True)
        return WrittenTimes(times, None if getattr(column.dtype, "time_zone", None) else times >= 0)
    if time_format == "excel":
        days, reject_codes = read_numbers(column)
        times = from_epoch(np.rint((days - _EXCEL_DAYS_AT_EPOCH) * 86_400_000), _UNIT_DIGITS["ms"])
        return WrittenTimes(np.where(reject_codes == MISSING_VALUE, NO_TIME, times), times >= 0)
    if unit_digits is not None and isinstance(column, pl.Series) and column.dtype.is_numeric():
        numbers = read_numbers(column)[0]
        return WrittenTimes(np.where(np.isnan(numbers), NO_TIME, from_epoch(numbers, unit_digits)))
    text = as_text(column)
    if unit_digits is None:
        return _read_pattern(text, time_format)
    numbers, reject_codes = read_plain_numbers(text)
    times = from_epoch(numbers, unit_digits)
    if not reject_codes.any():
        return WrittenTimes(times)
    times[reject_codes == MISSING_VALUE] = NO_TIME
    zoneless = np.zeros(len(times), np.bool_)
    if len(rows := np.flatnonzero(times == BAD_TIME)):
        times[rows], no_zone = from_iso(text.data, text.start[rows], text.end[rows])
        zoneless[rows[no_zone]] = True
    if len(rows := np.flatnonzero(times == BAD_TIME)):
        times[rows], zoneless[rows] = _read_dates(text.take(rows), order, trusted[rows])
    if len(rows := rows[times[rows] == BAD_TIME]):
        times[rows], zoneless[rows] = _read_distinct_times(text.take(rows), time_format)
    return WrittenTimes(times, zoneless if zoneless.any() else None)


def _read_pattern(text: TextColumn, pattern: str) -> WrittenTimes:
    """A usual pattern only names the order of day and month, and the kernel reads the rest."""
    if not (usual := _USUAL_PATTERN.fullmatch(pattern)):
        return WrittenTimes(*_read_distinct_times(text, pattern))
    day_first, month_first, two_numbers, zoneless = from_dates(text.data, text.start, text.end)
    times = np.where(two_numbers, day_first if usual["day_first"] else month_first, BAD_TIME)
    if len(rows := np.flatnonzero(times == BAD_TIME)):
        times[rows], zoneless[rows] = _read_distinct_times(text.take(rows), pattern)
    return WrittenTimes(times, zoneless)


def _read_dates(text: TextColumn, order: DateOrder, trusted: Bools) -> tuple[Ints, Bools]:
    day_first, month_first, two_numbers, zoneless = from_dates(text.data, text.start, text.end)
    times = order.choose(day_first, month_first, trusted) if two_numbers.any() else day_first
    return times, zoneless & (times >= 0)


def _read_distinct_times(text: TextColumn, time_format: str) -> tuple[Ints, Bools]:
    """Parse the fields in Python, once for each distinct field."""
    codes, fields = dictionary_encode(text)
    parsed = [_read_time(field, text.decimal_mark, time_format) for field in fields]
    times, no_zone = np.array(parsed, np.int64).reshape(-1, 2).T
    zoneless = (no_zone > 0) & (times >= 0) & (not _NAMES_UTC.search(time_format))
    return times[codes], zoneless[codes]


def _read_time(field: bytes, decimal_mark: str | None, time_format: str) -> tuple[int, bool]:
    number, reject_code = read_number(field, decimal_mark)
    if reject_code == MISSING_VALUE or field == b"NaT" or (not reject_code and math.isnan(number)):
        return NO_TIME, False
    text = field[:100].decode(errors="replace").strip()
    if time_format not in _UNIT_DIGITS:
        return _try_parsers(text, lambda text: datetime.strptime(text, time_format))
    if not reject_code:
        return int(from_epoch(np.array([number]), _UNIT_DIGITS[time_format])[0]), False
    return _try_parsers(
        text,
        lambda text: datetime.fromisoformat(re.sub(r" ?UTC$", "Z", text.upper())),
        lambda text: datetime.strptime(text.strip("[]"), "%d/%b/%Y:%H:%M:%S %z"),  # Access logs.
        _parse_http_date,
    )


def _parse_http_date(text: str) -> datetime:
    moment = parsedate_to_datetime(text if re.search(r"(GMT|[+-]\d{4})$", text) else "")
    return moment if moment.tzinfo else moment.replace(tzinfo=UTC)  # -0000 gives no zone.


def _try_parsers(text: str, *parsers: Callable[[str], datetime]) -> tuple[int, bool]:
    """Return the time from the first parser that accepts `text`, and whether it has no zone."""
    for parser in parsers:
        with suppress(ValueError, OverflowError, re.error):
            moment = parser(text)
            since_epoch = (moment if moment.tzinfo else moment.replace(tzinfo=UTC)) - _EPOCH
            return max(since_epoch // timedelta(milliseconds=1), BAD_TIME), not moment.tzinfo
    return BAD_TIME, False
