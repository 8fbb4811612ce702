"""Reads records from data frames, including those loaded from Parquet files."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from streamq.ingest.configured_fields import ConfiguredFields
from streamq.ingest.field_sample import SAMPLE_RECORDS, TableSample
from streamq.ingest.records import Records
from streamq.ingest.text_column import Column, as_text


class DataFrameReader:
    """Reads frames that share one schema. A field inside a struct is named by its dotted path.

    `head` has at least the first rows, with every column, so that advice can use their contents.
    """

    def __init__(self, fields: ConfiguredFields, head: pl.DataFrame) -> None:
        leaves = [
            leaf
            for index, (name, dtype) in enumerate(head.schema.items())
            for leaf in _leaf_columns(name, pl.nth(index), dtype, fields.arm)
        ]
        header = [name for name, _ in leaves]
        self._sample = TableSample(header, lambda index: _sample_column(head, leaves[index][1]))
        indices = fields.column_indices(header)
        fields.require(indices, lambda: self._sample)
        self._fields, self._names = fields, list(indices)
        self.selection = [
            leaves[index][1].alias(str(i)) for i, index in enumerate(indices.values())
        ]
        """The expressions that select, from a frame, the columns that `read` expects."""

    def read(self, selected: pl.DataFrame, first_row: int) -> Records:
        """Convert the result of `frame.select(selection)`, numbering its rows from `first_row`."""
        columns: dict[str, Column] = {
            name: self._flat(name, column)
            for name, column in zip(self._names, selected.iter_columns(), strict=True)
        }
        rows = np.arange(first_row, first_row + selected.height)
        joined = self._fields.with_arm(columns)
        return Records(joined, rows, np.zeros(len(rows), np.uint8), lambda: self._sample)

    def _flat(self, name: str, column: pl.Series) -> Column:
        """A list or a map of arms becomes JSON. Any other nested field is only marked as such."""
        if column.dtype == pl.String:
            # The rows of JSON must not share a span, since its parser needs room for each of them.
            if _is_constant(column) and not column[0].startswith(("{", "[")):
                return as_text(column[:1]).take(np.zeros(len(column), np.int64))
            return as_text(column)
        if not column.dtype.is_nested():
            return column
        marked = as_text(column)
        if name != self._fields.arm:
            return marked
        text = column.rename("a").to_frame().select(pl.struct("a").struct.json_encode()).to_series()
        text = text.str.strip_prefix('{"a":').str.strip_suffix("}")
        return replace(as_text(text), nested=marked.nested)


def _is_constant(strings: pl.Series) -> bool:
    """An experiment or a metric often is. It is then copied and looked up only once."""
    if not len(strings) or (first := strings[0]) is None or first != strings[-1]:
        return False
    return not strings.has_nulls() and (strings == first).all()


def _sample_column(frame: pl.DataFrame, column: pl.Expr) -> list[str]:
    """Return the text of a column in the first rows. A duration is a number of milliseconds."""
    series = frame.head(SAMPLE_RECORDS).select(column).to_series()
    if series.dtype == pl.Duration:
        series = series.dt.total_milliseconds(fractional=True)
    return [field.decode(errors="replace") for field in as_text(series).to_list()]


def _leaf_columns(
    name: str, column: pl.Expr, dtype: object, arm: str
) -> Iterator[tuple[str, pl.Expr]]:
    """Yield the dotted path and the expression of each column, with structs flattened.

    A struct that is the `arm` field is also given whole.
    """
    if name == arm or not isinstance(dtype, pl.Struct):
        yield name, column
    if isinstance(dtype, pl.Struct):
        for index, field in enumerate(dtype.fields):
            yield from _leaf_columns(f"{name}.{field.name}", column.struct[index], field.dtype, arm)
