"""Extracts the configured fields from batches of OTLP."""

from collections.abc import Sequence

import numpy as np

from streamq.ingest.field_sample import SAMPLE_RECORDS
from streamq.ingest.line_reader import merge, renumber
from streamq.ingest.otlp.attributes import FieldSelection
from streamq.ingest.otlp.batches import is_protobuf, parse_batches
from streamq.ingest.otlp.fields import OtlpFields
from streamq.ingest.otlp.sample import sample_otlp_fields
from streamq.ingest.reasons import CODE
from streamq.ingest.records import Records
from streamq.ingest.text_column import TextColumn


class OtlpReader:
    """A `LineReader` whose lines are batches, except that an empty batch gives no record."""

    def __init__(self, names: Sequence[str], arm: str) -> None:
        self._selection = FieldSelection(names, arm)

    def read(self, batches: TextColumn) -> Records:
        protobuf = is_protobuf(batches)
        if protobuf.all() or not protobuf.any():
            return self._read(batches, protobuf=bool(protobuf.all()))
        parts = []
        for encoding in (True, False):
            rows = np.flatnonzero(protobuf == encoding)
            parts.append(renumber(self._read(batches.take(rows), protobuf=encoding), rows))
        return merge(parts)

    def _read(self, batches: TextColumn, *, protobuf: bool) -> Records:
        parsed = parse_batches(batches, protobuf=protobuf)
        fields, rows = OtlpFields(self._selection, parsed), parsed.batch_of
        codes = (parsed.is_damaged | fields.has_bad_times) * np.uint8(CODE["malformed"])
        sampled = batches.take(np.unique(rows[:SAMPLE_RECORDS]))
        records = Records(
            fields.columns(), rows, codes, lambda: sample_otlp_fields(sampled, protobuf=protobuf)
        )
        bad = np.flatnonzero(parsed.batch_codes)
        return merge([records, Records({}, bad, parsed.batch_codes[bad], dict)])
