"""The interface of readers that take one line or message at a time, and ways to combine them."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np

from streamq._kernels.constants import RejectCodes
from streamq.arrays import Bools, Bytes, Ints
from streamq.ingest.field_sample import SAMPLE_RECORDS, FieldSample
from streamq.ingest.reasons import CODE
from streamq.ingest.records import Records
from streamq.ingest.text_column import TextColumn, as_text


class LineReader(Protocol):
    def read(self, lines: TextColumn, /) -> Records:
        """Return at least one record for each line, in order. Their rows are the lines' indices."""


def read_within_limit(
    reader: LineReader, lines: TextColumn, max_bytes: int, line_codes: RejectCodes | None = None
) -> Records:
    """Read `lines`, but for those that are too long or already have a code in `line_codes`."""
    codes = too_large_codes(lines, max_bytes)
    if line_codes is not None and np.count_nonzero(line_codes):
        codes = np.where(codes, codes, line_codes)
    if not np.count_nonzero(codes):
        return reader.read(lines)
    good, bad = np.flatnonzero(codes == 0), np.flatnonzero(codes)
    rejected = Records({}, bad, codes[bad], dict)
    return (
        merge([renumber(reader.read(lines.take(good)), good), rejected]) if len(good) else rejected
    )


def too_large_codes(lines: TextColumn, max_bytes: int) -> RejectCodes:
    """Return the reject code `too_large` for each line over `max_bytes`, and zero for the rest."""
    codes = np.zeros(len(lines), np.uint8)
    if len(lines.data) > max_bytes:
        codes[lines.end - lines.start > max_bytes] = CODE["too_large"]
    return codes


def lines_to_retry(records: Records, lines: TextColumn) -> Ints:
    """Return the lines that gave a malformed record, but for those that start as JSON objects."""
    malformed = np.zeros(len(lines), np.bool_)
    malformed[records.rows[records.reject_codes == CODE["malformed"]]] = True
    rows = np.flatnonzero(malformed)
    return np.compress(lines.data[lines.start[rows]] != ord("{"), rows)


def has_any(records: Records, names: Collection[str]) -> Bools:
    """Return a mask of the records in which one of the fields `names` is not empty."""
    found = np.zeros(len(records), np.bool_)
    for name in records.columns.keys() & names:
        column = as_text(records.columns[name])
        found |= column.end > column.start
        if column.nested is not None:
            found |= column.nested
    found[records.reject_codes > 0] = False
    return found


def take(records: Records, chosen: Ints | Bools) -> Records:
    """Return the `chosen` records."""
    columns = {name: as_text(column).take(chosen) for name, column in records.columns.items()}
    rows, reject_codes = records.rows[chosen], records.reject_codes[chosen]
    return replace(records, columns=columns, rows=rows, reject_codes=reject_codes)


def renumber(records: Records, rows: Ints) -> Records:
    """Give records that were read from `lines.take(rows)` their rows in `lines`."""
    return replace(records, rows=rows[records.rows])


def replace_rows(records: Records, others: Records) -> Records:
    """Put `others` in place of the records that have the same rows."""
    if not len(others):
        return records
    replaced = np.zeros(records.rows[-1] + 1, np.bool_)
    replaced[others.rows] = True
    if replaced[records.rows].all():
        return others
    return merge([take(records, ~replaced[records.rows]), others])


def merge(parts: Sequence[Records]) -> Records:
    """Combine one or more batches of records, in the order of their rows."""
    parts = [part for part in parts if len(part)] or parts[:1]
    if len(parts) == 1:
        return parts[0]
    rows = np.concatenate([part.rows for part in parts])
    order = np.argsort(rows, kind="stable")
    buffers: dict[tuple[int, ...], Bytes] = {}
    columns = {
        name: _concatenate(name, parts, buffers).take(order)
        for name in dict.fromkeys(name for part in parts for name in part.columns)
    }
    reject_codes = np.concatenate([part.reject_codes for part in parts])
    return Records(columns, rows[order], reject_codes[order], lambda: _merge_samples(parts))


def _concatenate(
    name: str, parts: Sequence[Records], buffers: dict[tuple[int, ...], Bytes]
) -> TextColumn:
    """Join one field of every part. `buffers` keeps the joined texts, for other fields to share."""
    present = {i: as_text(p.columns[name]) for i, p in enumerate(parts) if name in p.columns}
    texts = {id(column.data): column.data for column in present.values()}
    if (key := tuple(texts)) not in buffers:
        buffers[key] = np.concatenate(list(texts.values())) if len(key) > 1 else texts[key[0]]
    offsets = dict(zip(key, np.cumsum([0, *map(len, texts.values())]), strict=False))
    bounds = np.cumsum([0, *map(len, parts)])
    start, end = np.zeros((2, bounds[-1]), np.int64)
    nested = np.zeros(bounds[-1], np.bool_)
    for i, column in present.items():
        here, offset = slice(bounds[i], bounds[i + 1]), offsets[id(column.data)]
        start[here], end[here] = column.start + offset, column.end + offset
        nested[here] = False if column.nested is None else column.nested
    return TextColumn(buffers[key], start, end, nested if nested.any() else None)


def _merge_samples(parts: Sequence[Records]) -> FieldSample:
    sample: dict[str, list[str]] = {}
    for part in parts:
        if not part.reject_codes.all():
            for name, texts in part.sample_fields().items():
                sample[name] = [*sample.get(name, ()), *texts][:SAMPLE_RECORDS]
    return sample
