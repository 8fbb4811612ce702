"""Cells to floats. A kernel reads plain decimals, and Python reads each distinct other spelling."""

import math
import re

import numpy as np
import polars as pl

from streamq._kernels.constants import MISSING_VALUE, NOT_A_NUMBER, RejectCodes
from streamq._kernels.parse_numbers import (
    parse_decimals,
)
from streamq.arrays import Floats
from streamq.ingest.dictionary_encoder import distinct
from streamq.ingest.text_column import MISSING, Column, TextColumn, as_text

_PLAIN = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf|infinity|nan)", re.ASCII | re.I)
_GROUPED = re.compile(
    r"[+-]?[1-9]\d{0,2}([, '\u2019\xa0\u202f])(\d{2,3}\1)*\d{3}(\.\d*)?", re.ASCII
)
_TO_ASCII = {ord("−"): "-", **{0xFEE0 + code: chr(code) for code in range(33, 127)}}  # Full width.
_SWAP_MARKS = str.maketrans(",.", ".,")


def read_numbers(column: Column) -> tuple[Floats, RejectCodes]:
    """Each cell's number, or NaN with the fault `missing_value` or `not_a_number`."""
    if isinstance(column, pl.Series) and column.dtype.is_numeric():
        values = column.cast(pl.Float64).to_numpy(writable=True)
        return values, column.is_null().to_numpy() * np.uint8(MISSING_VALUE)
    if isinstance(column, pl.Series) and column.dtype == pl.Duration:
        return read_numbers(column.dt.total_milliseconds(fractional=True))
    text = as_text(column)
    values, faults = plain_numbers(text)
    if len(others := np.flatnonzero(faults == NOT_A_NUMBER)):
        codes, cells = distinct(text.take(others))
        read = np.array([read_number(cell, text.decimal) for cell in cells])
        values[others], faults[others] = read[codes, 0], read[codes, 1]
    return values, faults


def plain_numbers(text: TextColumn) -> tuple[Floats, RejectCodes]:
    """As `read_numbers`, but anything unusual is left as `not_a_number`."""
    return parse_decimals(text.data, text.start, text.end, ord(text.decimal or "."))


def read_number(cell: bytes, decimal: str | None) -> tuple[float, int]:
    """One cell's number and fault."""
    text = cell.decode(errors="replace").strip().translate(_TO_ASCII)
    if text in MISSING or text == "None":
        return math.nan, MISSING_VALUE
    if decimal == ",":
        text = text.translate(_SWAP_MARKS)
    if decimal and len(text) < 40 and (grouped := _GROUPED.fullmatch(text)):
        text = text.replace(grouped[1], "")
    if len(text) < 400 and _PLAIN.fullmatch(text):
        return float(text), 0
    return math.nan, NOT_A_NUMBER
