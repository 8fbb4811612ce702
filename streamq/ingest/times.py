"""Parses fields as times in epoch milliseconds. A time without a zone is taken to be UTC."""

import math
import re
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from email.utils import parsedate_to_datetime

import numpy as np
import polars as pl

from streamq._kernels.constants import MISSING_VALUE
from streamq._kernels.parse_times import BAD_TIME, from_epoch, from_iso
from streamq.arrays import Ints
from streamq.ingest.dictionary_encoder import dictionary_encode
from streamq.ingest.numbers import read_number, read_numbers, read_plain_numbers
from streamq.ingest.text_column import Column, TextColumn, as_text

NO_TIME = -2
"""The result for an empty field. Any other negative result means an unreadable time."""

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_EXCEL_DAYS_AT_EPOCH = 25_569
_UNIT_DIGITS = {"auto": -1, "s": 0, "ms": 3, "us": 6, "ns": 9}


def read_times(column: Column, time_format: str) -> Ints:
    """Return the time in each field, parsed as the setting `time_format` specifies.

    Kernels parse epoch numbers and common ISO 8601 forms. Python parses the remaining fields.
    """
    unit_digits = _UNIT_DIGITS.get(time_format)
    if isinstance(column, pl.Series) and column.dtype in (pl.Datetime, pl.Date):
        return column.dt.epoch("ms").clip(BAD_TIME).fill_null(NO_TIME).to_numpy(writable=True)
    if time_format == "excel":
        days, reject_codes = read_numbers(column)
        times = from_epoch(np.rint((days - _EXCEL_DAYS_AT_EPOCH) * 86_400_000), _UNIT_DIGITS["ms"])
        return np.where(reject_codes == MISSING_VALUE, NO_TIME, times)
    if unit_digits is not None and isinstance(column, pl.Series) and column.dtype.is_numeric():
        numbers = read_numbers(column)[0]
        return np.where(np.isnan(numbers), NO_TIME, from_epoch(numbers, unit_digits))
    text = as_text(column)
    if unit_digits is None:
        return _read_distinct_times(text, time_format)
    numbers, reject_codes = read_plain_numbers(text)
    times = from_epoch(numbers, unit_digits)
    if reject_codes.any():
        times[reject_codes == MISSING_VALUE] = NO_TIME
        unparsed = np.flatnonzero(times == BAD_TIME)
        if len(unparsed):
            times[unparsed] = from_iso(text.data, text.start[unparsed], text.end[unparsed])
            unparsed = unparsed[times[unparsed] == BAD_TIME]
            times[unparsed] = _read_distinct_times(text.take(unparsed), time_format)
    return times


def _read_distinct_times(text: TextColumn, time_format: str) -> Ints:
    """Parse the fields in Python, once for each distinct field."""
    codes, fields = dictionary_encode(text)
    times = [_read_time(field, text.decimal_mark, time_format) for field in fields]
    return np.array(times, np.int64)[codes]


def _read_time(field: bytes, decimal_mark: str | None, time_format: str) -> int:
    number, reject_code = read_number(field, decimal_mark)
    if reject_code == MISSING_VALUE or field == b"NaT" or (not reject_code and math.isnan(number)):
        return NO_TIME
    text = field[:100].decode(errors="replace").strip()
    if time_format not in _UNIT_DIGITS:
        return _try_parsers(text, lambda text: datetime.strptime(text, time_format))
    if not reject_code:
        return int(from_epoch(np.array([number]), _UNIT_DIGITS[time_format])[0])
    return _try_parsers(
        text,
        lambda text: datetime.fromisoformat(re.sub(r" ?UTC$", "Z", text.upper())),
        lambda text: datetime.strptime(text.strip("[]"), "%d/%b/%Y:%H:%M:%S %z"),  # Access logs.
        lambda text: parsedate_to_datetime(text if re.search(r"(GMT|[+-]\d{4})$", text) else ""),
    )


def _try_parsers(text: str, *parsers: Callable[[str], datetime]) -> int:
    """Return the time from the first parser that accepts `text`, or `BAD_TIME` if none does."""
    for parser in parsers:
        with suppress(ValueError, OverflowError, re.error):
            moment = parser(text)
            moment = moment if moment.tzinfo else moment.replace(tzinfo=UTC)
            return max((moment - _EPOCH) // timedelta(milliseconds=1), BAD_TIME)
    return BAD_TIME
