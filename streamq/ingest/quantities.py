"""Reads what a value may be: a number, a duration, true or false, or nginx's list of tries."""

import re
from typing import NamedTuple

import numpy as np
import polars as pl

from streamq._kernels.constants import NOT_A_NUMBER, RejectCodes
from streamq._kernels.parse_quantities import parse_quantities
from streamq.arrays import Bools, Floats
from streamq.ingest.dictionary_encoder import dictionary_encode
from streamq.ingest.numbers import (
    read_number,
    read_numbers,
    read_plain_numbers,
    read_unusual_numbers,
)
from streamq.ingest.text_column import Column, TextColumn, as_text

_NUMBER_AND_UNIT = re.compile(r"(.*\d)\s*([^\W\d_]+)")
_BOOLEAN = re.compile(rb"true|false", re.IGNORECASE)
_LONGEST = 200


class Quantities(NamedTuple):
    numbers: Floats
    """NaN where the reject code is not zero. A duration is in milliseconds."""
    reject_codes: RejectCodes
    has_unit: Bools | None = None
    """Which fields were written with a unit. None also means that none was."""
    is_boolean: Bools | None = None
    """Likewise, which were true or false."""


def read_quantities(column: Column) -> Quantities:
    """Like `read_numbers`, and also reads `12.5ms`, `1m30s`, `true` and `3.001, 0.094`."""
    if isinstance(column, pl.Series):
        if column.dtype == pl.Boolean:
            return Quantities(
                *read_numbers(column.cast(pl.UInt8)), None, np.ones(len(column), bool)
            )
        if column.dtype.is_numeric() or column.dtype == pl.Duration:
            return Quantities(*read_numbers(column))
    text = as_text(column)
    numbers, reject_codes = read_plain_numbers(text)
    if not len(rows := np.flatnonzero(reject_codes == NOT_A_NUMBER)):
        return Quantities(numbers, reject_codes)
    has_unit, is_boolean, not_plain = np.zeros(len(text), bool), np.zeros(len(text), bool), rows
    numbers[rows], reject_codes[rows], has_unit[rows] = _parse(text.take(rows), text.decimal_mark)
    if len(rows := rows[reject_codes[rows] == NOT_A_NUMBER]):
        numbers[rows], reject_codes[rows] = read_unusual_numbers(text.take(rows))
    rows = rows[(reject_codes[rows] == NOT_A_NUMBER) & ((text.end - text.start)[rows] < _LONGEST)]
    if len(rows):
        codes, fields = dictionary_encode(text.take(rows))
        tidied = TextColumn.of([_tidy(field, text.decimal_mark) for field in fields])
        parsed = _parse(tidied, text.decimal_mark)
        numbers[rows], reject_codes[rows], has_unit[rows] = (array[codes] for array in parsed)
    rows = not_plain[np.isin(numbers[not_plain], (0, 1)) & ~has_unit[not_plain]]
    codes, fields = dictionary_encode(text.take(rows))
    is_boolean[rows] = np.array([bool(_BOOLEAN.search(field)) for field in fields], bool)[codes]
    masks = (mask if mask.any() else None for mask in (has_unit, is_boolean))
    return Quantities(numbers, reject_codes, *masks)


def _parse(text: TextColumn, decimal_mark: str | None) -> tuple[Floats, RejectCodes, Bools]:
    return parse_quantities(text.data, text.start, text.end, ord(decimal_mark or "."))


def _tidy(field: bytes, decimal_mark: str | None) -> bytes:
    """Rewrite a field such as ` 1,234.5 ms` as the kernel reads it."""
    text = field.decode(errors="replace").strip()
    if match := _NUMBER_AND_UNIT.fullmatch(text):
        number, reject_code = read_number(match[1].encode(), decimal_mark)
        if not reject_code:
            text = repr(number).replace(".", decimal_mark or ".") + match[2]
    return text.encode()
