"""Data frames and Parquet files to records."""

from collections.abc import Iterator, Mapping

import numpy as np
import polars as pl

from streamq.ingest.records import Fields, Records
from streamq.ingest.text_column import Column, as_text


class DataFrameReader:
    """Reads frames of one schema. A field of a struct column is named by its path."""

    def __init__(self, fields: Fields, schema: Mapping[str, pl.DataType]) -> None:
        leaves = [
            leaf
            for place, (name, dtype) in enumerate(schema.items())
            for leaf in _leaves(name, pl.nth(place), dtype)
        ]
        self._found = [name for name, _ in leaves]
        places = fields.match(self._found)
        fields.require(places, lambda: self._found)
        self._names = list(places)
        self.selection = [leaves[place][1].alias(str(i)) for i, place in enumerate(places.values())]
        """Selects the columns that `read` expects."""

    def read(self, selected: pl.DataFrame, first_row: int) -> Records:
        columns: dict[str, Column] = {
            name: as_text(column) if column.dtype.is_nested() else column
            for name, column in zip(self._names, selected.iter_columns(), strict=True)
        }
        rows = np.arange(first_row, first_row + selected.height)
        return Records(columns, rows, np.zeros(len(rows), np.uint8), lambda: self._found)


def _leaves(name: str, column: pl.Expr, dtype: object) -> Iterator[tuple[str, pl.Expr]]:
    if isinstance(dtype, pl.Struct):
        for place, field in enumerate(dtype.fields):
            yield from _leaves(f"{name}.{field.name}", column.struct[place], field.dtype)
    else:
        yield name, column
