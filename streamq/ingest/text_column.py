"""A column of text cells as spans of one buffer. Every format is reduced to these."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from streamq._kernels.byte_search import after_separators
from streamq.arrays import Bools, Bytes, Ints

MISSING = frozenset({"", "-", "–", "—", "NA", "N/A", "n/a", "#N/A", "<NA>", "null", "NULL", "\\N"})
"""The ways in which logs, spreadsheets and databases spell an empty cell."""

_SEPARATOR = 0x1F


@dataclass(frozen=True, slots=True)
class TextColumn:
    """Cell `i` is `data[start[i]:end[i]]`, in UTF-8. A missing cell is empty.

    `data` goes on for at least one byte after every cell, so a kernel may look one byte ahead.
    """

    data: Bytes
    start: Ints
    end: Ints
    nested: Bools | None = None
    """The cells that held an object or a list, which are empty here."""
    decimal: str | None = None
    """The decimal mark, where it is known and numbers may therefore group their digits."""

    @staticmethod
    def of(cells: Sequence[bytes | None]) -> "TextColumn":
        """The cells in one buffer, with a control character after each."""
        try:
            joined = bytearray([_SEPARATOR]).join([*cells, b""])  # type: ignore[list-item]
        except TypeError:
            return TextColumn.of([cell or b"" for cell in cells])
        data = np.frombuffer(joined or bytearray([_SEPARATOR]), np.uint8)
        starts = after_separators(data, _SEPARATOR, len(cells))
        if starts[-1] != len(joined):  # Some cell holds a separator of its own.
            starts[1:] = np.cumsum([len(cell or b"") + 1 for cell in cells])
        return TextColumn(data, starts[:-1], starts[1:] - 1)

    @staticmethod
    def blank(count: int) -> "TextColumn":
        nowhere = np.zeros(count, np.int64)
        return TextColumn(np.zeros(1, np.uint8), nowhere, nowhere)

    def __len__(self) -> int:
        return len(self.start)

    def take(self, rows: Ints | Bools) -> "TextColumn":
        nested = None if self.nested is None else self.nested[rows]
        return replace(self, start=self.start[rows], end=self.end[rows], nested=nested)

    def cells(self) -> list[bytes]:
        view = self.data.data
        spans = zip(self.start.tolist(), self.end.tolist(), strict=True)
        return [view[start:end].tobytes() for start, end in spans]


Column = TextColumn | pl.Series


def as_text(column: Column) -> TextColumn:
    """A typed column as the text that a CSV file would hold. Whole floats lose their `.0`."""
    if isinstance(column, TextColumn):
        return column
    if column.dtype.is_nested():
        return replace(TextColumn.blank(len(column)), nested=column.is_not_null().to_numpy())
    if column.dtype == pl.Binary:
        return TextColumn.of(column.to_list())
    if column.dtype == pl.Object or column.dtype == pl.Duration:
        cells = ["" if cell is None or cell != cell else str(cell) for cell in column.to_list()]
        return TextColumn.of([cell.encode(errors="surrogatepass") for cell in cells])
    if column.dtype.is_float():
        column = column.fill_nan(None).cast(pl.String).str.strip_suffix(".0")
    column = column.cast(pl.String)
    sizes = column.str.len_bytes().fill_null(0).to_numpy().astype(np.int64)
    joined = bytearray(column.str.join("").cast(pl.Binary).item())
    joined.append(10)
    end = np.cumsum(sizes)
    return TextColumn(np.frombuffer(joined, np.uint8), end - sizes, end)
