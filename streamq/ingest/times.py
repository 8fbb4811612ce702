"""Cells to epoch milliseconds. A time without a zone is in UTC."""

import math
import re
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from email.utils import parsedate_to_datetime

import numpy as np
import polars as pl

from streamq._kernels.constants import MISSING_VALUE
from streamq._kernels.parse_times import (
    BAD_TIME,
    from_epoch,
    from_iso,
)
from streamq.arrays import Ints
from streamq.ingest.dictionary_encoder import distinct
from streamq.ingest.numbers import plain_numbers, read_number, read_numbers
from streamq.ingest.text_column import Column, TextColumn, as_text

NO_TIME = -2
"""Stands for an empty cell. Any other negative result is a time that cannot be read."""

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_EXCEL_DAYS_AT_EPOCH = 25_569
_DIGITS = {"auto": -1, "s": 0, "ms": 3, "us": 6, "ns": 9}


def read_times(column: Column, time_format: str) -> Ints:
    """Each cell's time, as the setting `time_format` describes it."""
    digits = _DIGITS.get(time_format)
    if isinstance(column, pl.Series) and column.dtype in (pl.Datetime, pl.Date):
        return column.dt.epoch("ms").clip(BAD_TIME).fill_null(NO_TIME).to_numpy(writable=True)
    if time_format == "excel":
        days, faults = read_numbers(column)
        times = from_epoch(np.rint((days - _EXCEL_DAYS_AT_EPOCH) * 86_400_000), _DIGITS["ms"])
        return np.where(faults == MISSING_VALUE, NO_TIME, times)
    if digits is not None and isinstance(column, pl.Series) and column.dtype.is_numeric():
        numbers = read_numbers(column)[0]
        return np.where(np.isnan(numbers), NO_TIME, from_epoch(numbers, digits))
    text = as_text(column)
    if digits is None:
        return _each_distinct(text, time_format)
    numbers, faults = plain_numbers(text)
    times = from_epoch(numbers, digits)
    if faults.any():
        times[faults == MISSING_VALUE] = NO_TIME
        rest = np.flatnonzero(times == BAD_TIME)
        if len(rest):
            times[rest] = from_iso(text.data, text.start[rest], text.end[rest])
            rest = rest[times[rest] == BAD_TIME]
            times[rest] = _each_distinct(text.take(rest), time_format)
    return times


def _each_distinct(text: TextColumn, time_format: str) -> Ints:
    codes, cells = distinct(text)
    times = [_read_time(cell, text.decimal, time_format) for cell in cells]
    return np.array(times, np.int64)[codes]


def _read_time(cell: bytes, decimal: str | None, time_format: str) -> int:
    number, fault = read_number(cell, decimal)
    if fault == MISSING_VALUE or cell == b"NaT" or (not fault and math.isnan(number)):
        return NO_TIME
    text = cell[:100].decode(errors="replace").strip()
    if time_format not in _DIGITS:
        return _first_reading(text, lambda text: datetime.strptime(text, time_format))
    if not fault:
        return int(from_epoch(np.array([number]), _DIGITS[time_format])[0])
    return _first_reading(
        text,
        lambda text: datetime.fromisoformat(re.sub(r" ?UTC$", "Z", text.upper())),
        lambda text: datetime.strptime(text.strip("[]"), "%d/%b/%Y:%H:%M:%S %z"),  # Access logs.
        lambda text: parsedate_to_datetime(text if re.search(r"(GMT|[+-]\d{4})$", text) else ""),
    )


def _first_reading(text: str, *readers: Callable[[str], datetime]) -> int:
    for reader in readers:
        with suppress(ValueError, OverflowError, re.error):
            moment = reader(text)
            moment = moment if moment.tzinfo else moment.replace(tzinfo=UTC)
            return max((moment - _EPOCH) // timedelta(milliseconds=1), BAD_TIME)
    return BAD_TIME
