"""Samples every column of delimited text, for advice."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from streamq._kernels.csv_split import split_rows
from streamq.ingest.field_sample import SAMPLE_RECORDS, TableSample
from streamq.ingest.formats.field_limit import FieldLimit, named_width
from streamq.ingest.text_column import TextColumn

_SAMPLE_BYTES = 2**20


def sample_table(rows: bytes, header: Sequence[str], delimiter: int, max_bytes: int) -> TableSample:
    """Return a sample of the well-formed rows among the first lines of `rows`."""
    if len(rows) > _SAMPLE_BYTES:
        rows = rows[: rows.rfind(b"\n", 0, _SAMPLE_BYTES) + 1]
    width = named_width(header)

    @cache
    def split_all_columns() -> list[TextColumn]:
        lines = rows.split(b"\n", SAMPLE_RECORDS)[:SAMPLE_RECORDS]
        data = np.frombuffer(bytearray(b"\n".join([*lines, b""])), np.uint8)
        spans = np.zeros((width, 2, len(lines) + 1), np.int64)
        doubled = np.zeros((width, len(lines) + 1), np.bool_)
        limit = FieldLimit(width, len(header))
        options = delimiter, np.arange(width), len(header), limit.most, max_bytes
        _, reject_codes, field_counts, _ = split_rows(data, *options, True, spans, doubled)
        limit.learn(field_counts)
        valid = np.flatnonzero((reject_codes == 0) & (field_counts <= limit.most))
        return [TextColumn(data, start[valid], end[valid]) for start, end in spans]

    def read_column(index: int) -> list[str]:
        return [text.decode(errors="replace") for text in split_all_columns()[index].to_list()]

    return TableSample(header[:width], read_column)
