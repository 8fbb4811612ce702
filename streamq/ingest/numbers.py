"""Parses fields as floats.

A kernel parses plain decimals. Python parses every other spelling, once for each distinct field.
"""

import math
import re

import numpy as np
import polars as pl

from streamq._kernels.constants import MISSING_VALUE, NOT_A_NUMBER, RejectCodes
from streamq._kernels.parse_numbers import parse_decimals
from streamq.arrays import Floats
from streamq.ingest.dictionary_encoder import dictionary_encode
from streamq.ingest.text_column import MISSING, Column, TextColumn, as_text

_PLAIN = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf|infinity|nan)", re.ASCII | re.I)
_GROUPED = re.compile(
    r"[+-]?[1-9]\d{0,2}([, '\u2019\xa0\u202f])(\d{2,3}\1)*\d{3}(\.\d*)?", re.ASCII
)
"""A number with thousands separators, such as `1,234.5`."""
_TO_ASCII = {ord("−"): "-", **{0xFEE0 + code: chr(code) for code in range(33, 127)}}
"""Maps the Unicode minus sign and the full-width characters to ASCII."""
_SWAP_MARKS = str.maketrans(",.", ".,")


def read_numbers(column: Column) -> tuple[Floats, RejectCodes]:
    """Return the number and the reject code of each field.

    A field without a number gives NaN, and the code for `missing_value` or `not_a_number`.
    """
    if isinstance(column, pl.Series) and column.dtype.is_numeric():
        floats = column if column.dtype == pl.Float64 else column.cast(pl.Float64)
        values = floats.to_numpy(writable=True)
        if not column.null_count():  # A Polars expression costs much for a small batch.
            return values, np.zeros(len(values), np.uint8)
        return values, column.is_null().to_numpy() * np.uint8(MISSING_VALUE)
    if isinstance(column, pl.Series) and column.dtype == pl.Duration:
        return read_numbers(column.dt.total_milliseconds(fractional=True))
    text = as_text(column)
    values, reject_codes = read_plain_numbers(text)
    if len(unparsed := np.flatnonzero(reject_codes == NOT_A_NUMBER)):
        values[unparsed], reject_codes[unparsed] = read_unusual_numbers(text.take(unparsed))
    return values, reject_codes


def read_unusual_numbers(text: TextColumn) -> tuple[Floats, RejectCodes]:
    """Run only the slow path of `read_numbers`. The column must not be empty."""
    codes, fields = dictionary_encode(text)
    parsed = np.array([read_number(field, text.decimal_mark) for field in fields])
    return parsed[codes, 0], parsed[codes, 1].astype(np.uint8)


def read_plain_numbers(text: TextColumn) -> tuple[Floats, RejectCodes]:
    """Run only the fast path of `read_numbers`. Any unusual spelling gives `not_a_number`."""
    return parse_decimals(text.data, text.start, text.end, ord(text.decimal_mark or "."))


def read_number(field: bytes, decimal_mark: str | None) -> tuple[float, int]:
    """Return the number and the reject code of one field.

    Thousands separators are accepted only if `decimal_mark` is known.
    """
    text = field.decode(errors="replace").strip().translate(_TO_ASCII)
    if text in MISSING or text == "None":
        return math.nan, MISSING_VALUE
    if decimal_mark == ",":
        text = text.translate(_SWAP_MARKS)
    if decimal_mark and len(text) < 40 and (grouped := _GROUPED.fullmatch(text)):
        text = text.replace(grouped[1], "")
    if len(text) < 400 and _PLAIN.fullmatch(text):
        return float(text), 0
    return math.nan, NOT_A_NUMBER
