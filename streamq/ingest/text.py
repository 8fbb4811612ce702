"""A column of text cells as spans of one buffer. Every format is reduced to these."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from streamq.arrays import Bools, Bytes, Ints, kernel
from streamq.ingest.words import bytes_equal, first_flagged, word_at

MISSING = frozenset({"", "-", "–", "—", "NA", "N/A", "n/a", "#N/A", "<NA>", "null", "NULL", "\\N"})
"""The ways in which logs, spreadsheets and databases spell an empty cell."""

_SEPARATOR = 0x1F


@dataclass(frozen=True, slots=True)
class Text:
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
    def of(cells: Sequence[bytes | None]) -> "Text":
        """The cells in one buffer, with a control character after each."""
        try:
            joined = bytearray([_SEPARATOR]).join([*cells, b""])  # type: ignore[list-item]
        except TypeError:
            return Text.of([cell or b"" for cell in cells])
        data = np.frombuffer(joined or bytearray([_SEPARATOR]), np.uint8)
        starts = _after_separators(data, len(cells))
        if starts[-1] != len(joined):  # Some cell holds a separator of its own.
            starts[1:] = np.cumsum([len(cell or b"") + 1 for cell in cells])
        return Text(data, starts[:-1], starts[1:] - 1)

    @staticmethod
    def blank(count: int) -> "Text":
        nowhere = np.zeros(count, np.int64)
        return Text(np.zeros(1, np.uint8), nowhere, nowhere)

    def __len__(self) -> int:
        return len(self.start)

    def take(self, rows: Ints | Bools) -> "Text":
        nested = None if self.nested is None else self.nested[rows]
        return replace(self, start=self.start[rows], end=self.end[rows], nested=nested)

    def cells(self) -> list[bytes]:
        view = self.data.data
        spans = zip(self.start.tolist(), self.end.tolist(), strict=True)
        return [view[start:end].tobytes() for start, end in spans]


Column = Text | pl.Series


def as_text(column: Column) -> Text:
    """A typed column as the text that a CSV file would hold. Whole floats lose their `.0`."""
    if isinstance(column, Text):
        return column
    if column.dtype.is_nested():
        return replace(Text.blank(len(column)), nested=column.is_not_null().to_numpy())
    if column.dtype == pl.Binary:
        return Text.of(column.to_list())
    if column.dtype == pl.Object or column.dtype == pl.Duration:
        cells = ["" if cell is None or cell != cell else str(cell) for cell in column.to_list()]
        return Text.of([cell.encode(errors="surrogatepass") for cell in cells])
    if column.dtype.is_float():
        column = column.fill_nan(None).cast(pl.String).str.strip_suffix(".0")
    column = column.cast(pl.String)
    sizes = column.str.len_bytes().fill_null(0).to_numpy().astype(np.int64)
    joined = bytearray(column.str.join("").cast(pl.Binary).item())
    joined.append(10)
    end = np.cumsum(sizes)
    return Text(np.frombuffer(joined, np.uint8), end - sizes, end)


@kernel
def _after_separators(data: Bytes, count: int) -> Ints:
    """Zero, and the places after the first `count`. It is quicker than asking each cell's size."""
    places, at = np.zeros(count + 1, np.int64), 0
    for i in range(count):
        while not bytes_equal(word_at(data, at), _SEPARATOR):
            at += 8
        places[i + 1] = at = at + first_flagged(bytes_equal(word_at(data, at), _SEPARATOR)) + 1
    return places
