"""Reads records from behind the prefix that Docker Compose or Kubernetes puts on each line."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from streamq._kernels.log_lines import find_prefixes
from streamq.ingest.field_sample import SAMPLE_RECORDS, FieldSample
from streamq.ingest.line_reader import LineReader, lines_to_retry, renumber, replace_rows
from streamq.ingest.records import Records
from streamq.ingest.text_column import TextColumn


class PrefixReader:
    """Reads lines with `reader`, whether or not they have a prefix.

    The parts of a prefix are the fields `prefix.name` and `prefix.time`, of which those in `names`
    are read. With `whole_first`, a prefix is looked for only in a line that does not fit as it is.
    """

    def __init__(self, reader: LineReader, names: Collection[str], *, whole_first: bool) -> None:
        self._reader, self._names, self._whole_first = reader, names, whole_first

    def read(self, lines: TextColumn) -> Records:
        if not self._whole_first:
            return self._read_bodies(lines)
        records = self._reader.read(lines)
        if not np.count_nonzero(records.reject_codes):
            return records
        if len(rows := lines_to_retry(records, lines)):
            rows = rows[without_prefixes(lines.take(rows)).start > lines.start[rows]]
        if not len(rows):
            return records
        return replace_rows(records, renumber(self._read_bodies(lines.take(rows)), rows))

    def _read_bodies(self, lines: TextColumn) -> Records:
        bodies, names, times, partial = find_prefixes(lines.data, lines.start, lines.end)
        # The runtime split a long record over several lines, so this one has only a part of it.
        bodies[partial] = lines.end[partial]
        records = self._reader.read(replace(lines, start=bodies))
        fields = {
            name: TextColumn(lines.data, *spans)
            for name, spans in (("prefix.name", names), ("prefix.time", times))
            if spans.any()
        }
        if not fields:
            return records

        def sample_fields() -> FieldSample:
            sample = dict(records.sample_fields())
            rows = records.rows[records.reject_codes == 0][:SAMPLE_RECORDS]
            for name, column in fields.items():
                if texts := list(filter(None, column.take(rows).to_list())):
                    sample[name] = [text.decode(errors="replace") for text in texts]
            return sample

        columns = {name: fields[name].take(records.rows) for name in fields.keys() & self._names}
        return replace(records, columns={**columns, **records.columns}, sample_fields=sample_fields)


def without_prefixes(lines: TextColumn) -> TextColumn:
    """Return what follows the prefix in each line, or the whole line if it has none."""
    return replace(lines, start=find_prefixes(lines.data, lines.start, lines.end)[0])
