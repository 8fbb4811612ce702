"""A column of text fields, stored as spans of one buffer. Every format is read into these."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import nanoarrow
import numpy as np
import polars as pl

from streamq._kernels.byte_search import field_starts
from streamq._kernels.string_views import VIEW_BYTES, copy_strings
from streamq._kernels.typed_list import typed_list
from streamq.arrays import Bools, Bytes, Ints

MISSING = frozenset({"", "-", "–", "—", "NA", "N/A", "n/a", "#N/A", "<NA>", "null", "NULL", "\\N"})
"""The ways in which logs, spreadsheets and databases spell an empty field."""

_SEPARATOR = 0x1F


@dataclass(frozen=True, slots=True)
class TextColumn:
    """Field `i` is `data[start[i]:end[i]]`, in UTF-8. A missing field is empty.

    `data` extends at least one byte past every field, so a kernel may look one byte ahead.
    """

    data: Bytes
    start: Ints
    end: Ints
    nested: Bools | None = None
    """A mask of the fields that held an object or a list. Their text is empty."""
    decimal_mark: str | None = None
    """The decimal mark, if it is known. Only then may numbers have thousands separators."""

    @staticmethod
    def of(fields: Sequence[bytes | None]) -> "TextColumn":
        """Copy `fields` into one buffer, with a control character after each. None is empty."""
        try:
            joined = bytearray([_SEPARATOR]).join([*fields, b""])  # type: ignore[list-item]
        except TypeError:
            return TextColumn.of([field or b"" for field in fields])
        data = np.frombuffer(joined or bytearray([_SEPARATOR]), np.uint8)
        starts = field_starts(data, _SEPARATOR, len(fields))
        if starts[-1] != len(joined):  # Some field contains the separator byte.
            starts[1:] = np.cumsum(np.fromiter(map(len, fields), np.int64) + 1)  # type: ignore[arg-type]
        return TextColumn(data, starts[:-1], starts[1:] - 1)

    @staticmethod
    def empty(count: int) -> "TextColumn":
        """Return a column of `count` empty fields."""
        zeros = np.zeros(count, np.int64)
        return TextColumn(np.zeros(1, np.uint8), zeros, zeros)

    def __len__(self) -> int:
        return len(self.start)

    def take(self, rows: Ints | Bools | slice) -> "TextColumn":
        nested = None if self.nested is None else self.nested[rows]
        return replace(self, start=self.start[rows], end=self.end[rows], nested=nested)

    def with_rows(self, rows: Ints | Bools, others: "TextColumn") -> "TextColumn":
        """Return a copy that has the fields of `others` in the given `rows`."""
        start, end = self.start.copy(), self.end.copy()
        start[rows], end[rows] = others.start + len(self.data), others.end + len(self.data)
        return replace(self, data=np.concatenate([self.data, others.data]), start=start, end=end)

    def to_list(self) -> list[bytes]:
        view = self.data.data
        spans = zip(self.start.tolist(), self.end.tolist(), strict=True)
        return [view[start:end].tobytes() for start, end in spans]


Column = TextColumn | pl.Series


def take_rows(column: Column, rows: Ints | slice) -> Column:
    return column.take(rows) if isinstance(column, TextColumn) else column[rows]


def concat_columns(columns: Sequence[TextColumn]) -> TextColumn:
    """The fields of one or more columns, in order. A buffer that they share is not copied."""
    buffers = {id(column.data): column.data for column in columns}
    offsets = dict(zip(buffers, np.cumsum([0, *map(len, buffers.values())]), strict=False))
    data = np.concatenate(list(buffers.values())) if len(buffers) > 1 else columns[0].data
    start = np.concatenate([one.start + offsets[id(one.data)] for one in columns])
    end = np.concatenate([one.end + offsets[id(one.data)] for one in columns])
    return TextColumn(data, start, end)


def as_text(column: Column) -> TextColumn:
    """Convert a typed column to the text a CSV file would hold. Floats lose a trailing `.0`."""
    if isinstance(column, TextColumn):
        return column
    if column.dtype.is_nested():
        return replace(TextColumn.empty(len(column)), nested=column.is_not_null().to_numpy())
    if column.dtype == pl.Binary:
        return TextColumn.of(column.to_list())
    if column.dtype == pl.Object or column.dtype == pl.Duration:
        fields = [
            "" if field is None or field != field else str(field) for field in column.to_list()
        ]
        return TextColumn.of([field.encode(errors="surrogatepass") for field in fields])
    if column.dtype.is_float():
        column = column.fill_nan(None).cast(pl.String).str.strip_suffix(".0")
    return _copy_of(column.cast(pl.String))


def _copy_of(strings: pl.Series) -> TextColumn:
    """Reading Polars' own buffers is several times quicker than having it join the strings."""
    if strings.has_nulls():
        strings = strings.fill_null("")
    (array,) = nanoarrow.c_array_stream(strings.rechunk())
    assert array.schema.format == "vu", "Polars no longer exports string views"
    # The first buffer marks the nulls. The last has the others' sizes, and keeps the list nonempty.
    _, views, *buffers = (np.frombuffer(one, np.uint8) for one in array.view().buffers)
    own = views[VIEW_BYTES * array.offset :][: VIEW_BYTES * array.length]
    words, start, end = copy_strings(own, typed_list(buffers))
    return TextColumn(words.view(np.uint8), start, end)
