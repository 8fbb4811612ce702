"""Decodes batches of Kafka messages, and data frames, into events.

Decoding has two steps. A reader for the input's format finds the configured fields and returns
`Records`. Then `Decoder.interpret` validates those and turns them into events.
"""

from dataclasses import replace
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import polars as pl

from streamq._kernels.constants import RejectCodes
from streamq.config.input import InputConfig
from streamq.errors import ConfigError
from streamq.ingest.configured_fields import ConfiguredFields
from streamq.ingest.dataframes import DataFrameReader
from streamq.ingest.decoded import Decoded, concat_decoded
from streamq.ingest.envelope import needed_columns, read_envelope
from streamq.ingest.input_warnings import InputWarnings
from streamq.ingest.interpret import BatchInterpreter
from streamq.ingest.line_reader import read_within_limit
from streamq.ingest.logs.readers import LineReaders
from streamq.ingest.messages import MessageBatch, Messages, schema_id_size
from streamq.ingest.origin_index import OriginIndex
from streamq.ingest.pieces import message_pieces, pieces_by_size
from streamq.ingest.reasons import CODE
from streamq.ingest.records import Records
from streamq.ingest.series_index import SeriesIndex
from streamq.ingest.text_column import Column, TextColumn, take_rows
from streamq.ingest.time_reader import TimeReader
from streamq.ingest.user_hash import UserHasher
from streamq.ingest.values import encoded_sizes

if TYPE_CHECKING:
    from streamq.ingest.registry.reader import RegistryReader

__all__ = ["Decoder", "MessageBatch", "Messages"]

_PART_BYTES = 2**18


class _MessageColumns(NamedTuple):
    """A batch of messages that is ready for a reader."""

    bodies: TextColumn
    reject_codes: RejectCodes
    id_headers: list[bytes | None]
    """Each message's header with a schema id, if there is a registry."""
    envelope: dict[str, Column]
    """The `kafka:` fields that any message has."""


class Decoder:
    """Decodes input as `config` describes it. It is not thread-safe.

    A record gives the same result in every format, and whichever records share its batch. In each
    method, `arrival_ms` is the epoch time for events that have no time of their own.
    """

    def __init__(self, config: InputConfig) -> None:
        self.config = config
        self.fields = ConfiguredFields(config)
        self._envelope_fields = [name for name in self.fields.names if name.startswith("kafka:")]
        paths = [name for name in self.fields.names if name not in self._envelope_fields]
        self.readers = LineReaders(config, paths)
        self._hasher = UserHasher(config.salt.get_secret_value())
        self._series_index = SeriesIndex(config)
        self._origin_index = OriginIndex(config) if config.host or config.build else None
        self.times, self.warnings = TimeReader(config), InputWarnings(config)
        self._registry, self._is_otlp = None, config.format == "otlp"
        if config.schema_registry and not self._is_otlp:
            self._registry = _registry_reader(config, paths, self.readers)
        id_header = [self._registry.id_header] if self._registry else []
        self.envelope_columns = needed_columns(self._envelope_fields, id_header)
        """What decoding reads from messages besides their values."""

    def decode_messages(self, batch: MessageBatch, arrival_ms: int) -> Decoded:
        """Decode Kafka messages. Raises `TemporaryError` if the Schema Registry is unavailable."""
        messages = self._columns(batch)
        pieces = (pieces_by_size if self._is_otlp else message_pieces)(messages.bodies)
        return concat_decoded(
            [
                self.interpret(records, arrival_ms)
                for rows in pieces
                for records in self._read(messages, rows).pieces()
            ]
        )

    def decode_frame(self, frame: pl.DataFrame, arrival_ms: int) -> Decoded:
        """Decode a data frame that has one record in each row."""
        return self.interpret(self.frame_records(frame), arrival_ms)

    def frame_records(self, frame: pl.DataFrame) -> Records:
        """Extract the configured fields from a data frame.

        Raises `ConfigError`, which lists the frame's columns, if a required one is missing.
        """
        reader = DataFrameReader(self.fields, frame)
        return reader.read(frame.select(reader.selection), 0)

    def parts(self, records: Records) -> list[Records]:
        """Split `records` so that the lists or histograms in one part do not give too many rows."""
        columns = [records.columns[name] for name in self.config.value if name in records.columns]
        sizes = [size for size in map(encoded_sizes, columns) if size is not None]
        if not sizes:
            return records.pieces()
        part_numbers = np.cumsum(np.sum(sizes, axis=0)) // _PART_BYTES
        bounds = [0, *(np.flatnonzero(np.diff(part_numbers)) + 1).tolist(), len(records)]
        parts = [records.part(start, stop) for start, stop in pairwise(bounds)]
        return [piece for part in parts for piece in part.pieces()]

    def interpret(self, records: Records, arrival_ms: int) -> Decoded:
        """Validate `records` and turn them into events."""
        interpreter = BatchInterpreter(self.config, self.fields, records, self.times, self.warnings)
        return interpreter.decode(self._hasher, self._series_index, self._origin_index, arrival_ms)

    def records(self, batch: MessageBatch) -> Records:
        """Extract the configured fields of each event in `batch`."""
        return self._read(self._columns(batch), slice(0, None))

    def _columns(self, batch: MessageBatch) -> _MessageColumns:
        values = batch.values
        reject_codes = np.zeros(len(values), np.uint8)
        bodies = TextColumn.of(values)
        # An empty body may be a tombstone, and a first byte of 0 or 1 may be Confluent's prefix.
        needs_check = bodies.start == bodies.end
        if not self._registry and not self._is_otlp:
            needs_check |= bodies.data[bodies.start] <= 1
        for row in np.flatnonzero(needs_check).tolist():
            if (value := values[row]) is None:
                reject_codes[row] = CODE["tombstone"]
            elif schema_id_size(value):
                reject_codes[row] = CODE["no_registry"]
        id_headers = batch.header(self._registry.id_header) if self._registry else []
        envelope = read_envelope(batch, self._envelope_fields)
        return _MessageColumns(bodies, reject_codes, id_headers, envelope)

    def _read(self, messages: _MessageColumns, rows: slice) -> Records:
        """Extract the configured fields from a slice of the messages."""
        bodies, reject_codes = messages.bodies.take(rows), messages.reject_codes[rows]
        if self._registry:
            records = self._registry.read(bodies, messages.id_headers[rows], reject_codes)
        else:
            reader, max_bytes = self.readers.for_messages, self.config.max_message_bytes
            records = read_within_limit(reader, bodies, max_bytes, reject_codes)
        if rows.start:
            records = replace(records, rows=records.rows + rows.start)
        # Outside OTLP every message gives a record, so with no more than that the rows are in step.
        chosen = rows if len(records) == len(bodies) and not self._is_otlp else records.rows
        envelope = {name: take_rows(column, chosen) for name, column in messages.envelope.items()}
        return replace(records, columns={**records.columns, **envelope}) if envelope else records


def _registry_reader(
    config: InputConfig, paths: list[str], readers: LineReaders
) -> "RegistryReader":
    """Create the reader, importing it only now because its dependencies are optional."""
    try:
        from streamq.ingest.registry.reader import RegistryReader
    except ImportError:
        raise ConfigError(
            "schema_registry needs more packages. Run: pip install 'streamq[registry]'"
        ) from None
    return RegistryReader(config, paths, readers)
