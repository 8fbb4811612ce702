"""Reads the configured fields of Avro and Protobuf messages with kernels, straight into columns."""

import json
from collections.abc import Callable, Collection, Mapping

import numpy as np
import polars as pl

from streamq._kernels.format_fields import IS_FLOAT, IS_NESTED, MAX_TEXT_BYTES, format_fields
from streamq.arrays import Bools, Floats, Ints
from streamq.ingest.registry.nodes import FieldPaths, NodeTable
from streamq.ingest.text_column import Column, TextColumn, as_text

Walk = Callable[..., None]
"""`walk_avro` or `walk_protobuf`."""


class KernelReader:
    """Gives each field the text that it would have if the message were converted to JSON.

    The fields in `numeric`, which are only ever read as numbers, may be columns of floats instead.
    """

    def __init__(self, paths: FieldPaths, numeric: Collection[str], max_bytes: int) -> None:
        self.paths, self.table = paths, NodeTable()
        self._numeric, self._max_bytes = numeric, max_bytes

    def read(
        self, bodies: TextColumn, roots: Mapping[Walk, Ints]
    ) -> tuple[dict[str, Column], Bools]:
        """Return the columns of the messages that the kernels accept, and a mask of those.

        `roots` has, for each kernel, each message's row in `table`, or zero to leave it alone.
        """
        data, nodes, names = bodies.data, self.table.nodes, self.table.names
        found = np.zeros((len(self.paths.names), len(bodies), 3), np.int64)
        accepted = np.zeros(len(bodies), np.bool_)
        for walk, root in roots.items():
            walk(
                data, bodies.start, bodies.end, root, nodes, names, self._max_bytes, found, accepted
            )
        used = len(data) + len(names)
        room = len(data) * 4 // 3 + MAX_TEXT_BYTES * np.count_nonzero(found[:, :, 0]) + 1
        text = np.empty(used + room, np.uint8)
        text[: len(data)], text[len(data) : used] = data, names
        kinds, spans, floats, used = format_fields(text, len(data), used, nodes, found, accepted)
        text[used] = 0
        rows = slice(None) if accepted.all() else np.flatnonzero(accepted)
        columns: dict[str, Column] = {}
        for field, name in enumerate(self.paths.names):
            if not np.count_nonzero(kind := kinds[field][rows]):
                continue
            start, end, nested = spans[field, 0][rows], spans[field, 1][rows], kind == IS_NESTED
            column = TextColumn(text[: used + 1], start, end, nested if nested.any() else None)
            columns[name] = column
            if (is_float := kind == IS_FLOAT).any():
                columns[name] = self._with_floats(name, column, is_float, floats[field][rows])
        return columns, accepted

    def _with_floats(self, name: str, rest: TextColumn, is_float: Bools, floats: Floats) -> Column:
        """Combine the rows of a field that are floats with the `rest`."""
        numbers = floats[is_float]
        only_floats = rest.nested is None and not (rest.end > rest.start).any()
        if only_floats and name in self._numeric and not np.isnan(numbers).any():
            return pl.Series(np.where(is_float, floats, np.nan), nan_to_null=True)
        return rest.with_rows(is_float, _float_text(numbers))


def _float_text(numbers: Floats) -> TextColumn:
    """Write floats as `json` does. Polars writes the same, but for exponents, NaN and infinity."""
    text = pl.Series(numbers).cast(pl.String)
    plain = (numbers == 0) | ((abs(numbers) >= 1e-4) & (abs(numbers) < 1e15))
    if len(rows := np.flatnonzero(~plain)):
        text = text.scatter(rows, json.dumps(numbers[rows].tolist())[1:-1].split(", "))
    return as_text(text)
