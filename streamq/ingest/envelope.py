"""The `kafka:` fields, which come from a message's key, headers or timestamp."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from streamq.ingest.messages import EnvelopeColumns, MessageBatch
from streamq.ingest.text_column import Column, TextColumn

_KEY, _TIMESTAMP, _HEADER = "kafka:key", "kafka:timestamp", "kafka:header:"


def needed_columns(fields: Sequence[str], more_headers: Sequence[str]) -> EnvelopeColumns:
    """Return what must be taken from each message to read `fields` and `more_headers`."""
    headers = [name.removeprefix(_HEADER) for name in fields if name not in (_KEY, _TIMESTAMP)]
    return EnvelopeColumns(_KEY in fields, _TIMESTAMP in fields, (*headers, *more_headers))


def read_envelope(batch: MessageBatch, fields: Sequence[str]) -> dict[str, Column]:
    """Return a column for each of `fields`, but for a key or header that no message has."""
    columns: dict[str, Column] = {}
    for name in fields:
        if name == _TIMESTAMP:
            times = batch.timestamps()
            column = pl.Series(times.view("datetime64[ms]"))
            absent = np.flatnonzero(times < 0)
            columns[name] = column.scatter(absent, None) if len(absent) else column
        else:
            contents = batch.keys() if name == _KEY else batch.header(name.removeprefix(_HEADER))
            if any(contents):
                columns[name] = TextColumn.of(contents)
    return columns
