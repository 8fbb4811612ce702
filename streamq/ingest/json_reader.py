"""Reads records from JSON messages, using the scanner in `_kernels.json_scan`."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from streamq._kernels.constants import RejectCodes
from streamq._kernels.json_inner import encoded_records, list_ends
from streamq._kernels.json_scan import ESCAPED, NESTED, scan
from streamq._kernels.json_tokens import unescape
from streamq.arrays import Bools, Bytes, Ints
from streamq.ingest.assignments import WILDCARD, prefix_of, prefixed_json_fields
from streamq.ingest.field_sample import SAMPLE_RECORDS
from streamq.ingest.json_paths import build_automaton
from streamq.ingest.json_sample import sample_json_fields
from streamq.ingest.line_reader import (
    has_any,
    lines_to_retry,
    merge,
    renumber,
    replace_rows,
    take,
    too_large_codes,
)
from streamq.ingest.records import Records
from streamq.ingest.text_column import TextColumn, as_text
from streamq.ingest.trees import PathMatcher


class _Scanned(NamedTuple):
    """The outputs of `scan`."""

    spans: Ints
    kinds: Bytes
    seen: Bools
    message_of: Ints
    reject_codes: RejectCodes


class JsonReader:
    """Reads the fields at `paths`. A dot in a path matches a level of nesting or a dot in a key.

    The paths in `values` may also lead through a list, or through a string that holds JSON. Each
    object in it is then a record, which also has the fields of the envelope around it. If `arm`
    ends in a wildcard, it has all the fields with that prefix.
    """

    def __init__(
        self, paths: Sequence[str], max_bytes: int, values: Sequence[str] = (), arm: str = ""
    ) -> None:
        self._arm = arm
        self._arm_parts = PathMatcher([], prefix_of(arm)) if arm.endswith(WILDCARD) else None
        self._paths, self._max_bytes, self._values = paths, max_bytes, values
        self._holders = list(
            dict.fromkeys(
                path[:dot]
                for path in values
                for dot in range(1, len(path) - 1)
                if path[dot] == "." and path in paths
            )
        )
        """The paths at which a list or a string may hold the values."""
        self._scanned = list(dict.fromkeys([*paths, *self._holders]))
        self._automaton, self._field_of = build_automaton(self._scanned)
        self._inner_readers: dict[str, JsonReader] = {}

    def read(self, messages: TextColumn) -> Records:
        """Return a record for each event in `messages`, which may be encoded once or twice."""
        records = self._read_plain(messages)
        if not np.count_nonzero(records.reject_codes):
            return records
        if not len(rows := lines_to_retry(records, messages)):
            return records
        start, end = encoded_records(messages.data, messages.start[rows], messages.end[rows])
        if not (is_encoded := end > start).any():
            return records
        decoded = TextColumn(messages.data.copy(), start[is_encoded], end[is_encoded])
        unescape(decoded.data, decoded.start, decoded.end, np.arange(len(decoded)))
        return replace_rows(records, renumber(self._read_plain(decoded), rows[is_encoded]))

    def _read_plain(self, messages: TextColumn) -> Records:
        records = self._scan(messages)
        holders = [path for path in self._holders if path in records.columns]
        if not holders:
            return records
        columns = {name: records.columns[name] for name in self._paths if name in records.columns}
        envelopes = replace(records, columns=columns, rows=np.arange(len(records)))
        parts = [
            self._read_inside(path, as_text(records.columns[path]), envelopes) for path in holders
        ]
        # An envelope is a record too if it has a value of its own, or if it holds no records.
        kept = np.ones(len(records), np.bool_)
        for part in parts:
            kept[part.rows] = False
        found = merge([take(envelopes, kept | has_any(envelopes, self._values)), *parts])
        return replace(renumber(found, records.rows), sample_fields=records.sample_fields)

    def _read_inside(self, path: str, holder: TextColumn, envelopes: Records) -> Records:
        """Read the records in the lists or strings at `path`. Their rows index `envelopes`."""
        data, start, end = holder.data, holder.start, holder.end.copy()
        first = np.where(envelopes.reject_codes == 0, data[start], 0)
        if holder.nested is not None:
            lists = holder.nested & (first == ord("["))
            end[lists] = list_ends(data, start[lists])
        rows = np.flatnonzero((end > start) & ((first == ord("[")) | (first == ord("{"))))
        if not len(rows):
            return take(envelopes, rows)
        inside = f"{path}."
        inner = self._inner_reader(inside)._read_plain(TextColumn(data, start[rows], end[rows]))
        # A value of the envelope is left out, or it would count once for each record inside.
        shared = {
            name: column
            for name, column in envelopes.columns.items()
            if name not in self._values and not name.startswith(inside)
        }
        outer = take(replace(envelopes, columns=shared), rows[inner.rows])
        columns = {inside + name: column for name, column in inner.columns.items()}
        return replace(outer, columns={**outer.columns, **columns}, reject_codes=inner.reject_codes)

    def _inner_reader(self, inside: str) -> "JsonReader":
        if inside not in self._inner_readers:
            paths, values = (
                [name.removeprefix(inside) for name in names if name[:-1].startswith(inside)]
                for names in (self._paths, self._values)
            )
            arm = self._arm.removeprefix(inside) if self._arm.startswith(inside) else ""
            self._inner_readers[inside] = JsonReader(paths, self._max_bytes, values, arm)
        return self._inner_readers[inside]

    def _scan(self, messages: TextColumn) -> Records:
        """Return the outermost records, with a column for each path and each holder found."""
        fields = np.arange(len(self._scanned))
        count, found = self._scan_fields(messages, fields, len(messages))
        # A message that is an array may hold many records. If they overflow, scan again, with room
        # for only the fields that occur.
        if count > len(messages):
            fields = fields[found.seen]
            count, found = self._scan_fields(messages, fields, count)
        spans, kinds, seen, message_of, reject_codes = found
        # Unescaping works in place, so copy first: the sample needs the original text.
        data = messages.data.copy() if np.count_nonzero(kinds == ESCAPED) else messages.data
        columns = {}
        for field in np.flatnonzero(seen).tolist():
            (start, end), kind = spans[field, :, :count], kinds[field, :count]
            nested = None
            if np.count_nonzero(kind):
                unescape(data, start, end, np.flatnonzero(kind == ESCAPED))
                nested = kind == NESTED
            columns[self._scanned[fields[field]]] = TextColumn(data, start, end, nested)
        message_of, reject_codes = message_of[:count], reject_codes[:count]
        if self._arm_parts and self._arm not in columns:
            readable = replace(
                messages,
                end=np.where(
                    too_large_codes(messages, self._max_bytes), messages.start, messages.end
                ),
            )
            arms = prefixed_json_fields(readable, message_of, self._arm_parts)
            columns |= {self._arm: arms} if (arms.end > arms.start).any() else {}
        return Records(
            columns,
            message_of,
            reject_codes,
            lambda: sample_json_fields(
                _first(messages, message_of[reject_codes == 0]), self._values
            ),
        )

    def _scan_fields(self, messages: TextColumn, fields: Ints, room: int) -> tuple[int, _Scanned]:
        """Scan for `fields`, and return the number of records, which is complete up to `room`."""
        # The last entry stays -1, for the states that stand for no field.
        slot_of = np.full(len(self._scanned) + 1, -1)
        slot_of[fields] = np.arange(len(fields))
        capacity = room + 1
        found = _Scanned(
            np.zeros((len(fields), 2, capacity), np.int64),
            np.zeros((len(fields), capacity), np.uint8),
            np.zeros(len(fields), np.bool_),
            np.empty(capacity, np.int64),
            np.empty(capacity, np.uint8),
        )
        codes = too_large_codes(messages, self._max_bytes)
        inputs = messages.data, messages.start, messages.end, codes, self._automaton
        named = int(np.count_nonzero(fields < len(self._paths)))
        arguments = *inputs, slot_of[self._field_of], named, *found
        return scan(*arguments), found


def _first(messages: TextColumn, rows: Ints) -> TextColumn:
    """The messages of the first records, whose rows are `rows`."""
    return messages.take(np.unique(rows[:SAMPLE_RECORDS]))
