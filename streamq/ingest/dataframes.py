"""Reads records from data frames, including those loaded from Parquet files."""

from collections.abc import Iterator, Mapping

import numpy as np
import polars as pl

from streamq.ingest.configured_fields import ConfiguredFields
from streamq.ingest.records import Records
from streamq.ingest.text_column import Column, as_text


class DataFrameReader:
    """Reads frames that share one schema. A field inside a struct is named by its dotted path."""

    def __init__(self, fields: ConfiguredFields, schema: Mapping[str, pl.DataType]) -> None:
        leaves = [
            leaf
            for index, (name, dtype) in enumerate(schema.items())
            for leaf in _leaf_columns(name, pl.nth(index), dtype)
        ]
        self._available_names = [name for name, _ in leaves]
        indices = fields.column_indices(self._available_names)
        fields.require(indices, lambda: dict.fromkeys(self._available_names, ()))
        self._names = list(indices)
        self.selection = [
            leaves[index][1].alias(str(i)) for i, index in enumerate(indices.values())
        ]
        """The expressions that select, from a frame, the columns that `read` expects."""

    def read(self, selected: pl.DataFrame, first_row: int) -> Records:
        """Convert the result of `frame.select(selection)`, numbering its rows from `first_row`."""
        columns: dict[str, Column] = {
            name: as_text(column) if column.dtype.is_nested() else column
            for name, column in zip(self._names, selected.iter_columns(), strict=True)
        }
        rows = np.arange(first_row, first_row + selected.height)
        return Records(
            columns,
            rows,
            np.zeros(len(rows), np.uint8),
            lambda: dict.fromkeys(self._available_names, ()),
        )


def _leaf_columns(name: str, column: pl.Expr, dtype: object) -> Iterator[tuple[str, pl.Expr]]:
    """Yield the dotted path and the expression of each column, with structs flattened."""
    if isinstance(dtype, pl.Struct):
        for index, field in enumerate(dtype.fields):
            yield from _leaf_columns(f"{name}.{field.name}", column.struct[index], field.dtype)
    else:
        yield name, column
