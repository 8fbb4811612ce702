"""Decodes batches of Kafka messages, and data frames, into events.

Decoding has two steps. A reader for the input's format finds the configured fields and returns
`Records`. Then `Decoder.interpret` validates those and turns them into events.
"""

from dataclasses import replace
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from streamq.config.input import InputConfig
from streamq.errors import ConfigError
from streamq.ingest.configured_fields import ConfiguredFields
from streamq.ingest.dataframes import DataFrameReader
from streamq.ingest.decoded import Decoded
from streamq.ingest.input_warnings import InputWarnings
from streamq.ingest.interpret import BatchInterpreter
from streamq.ingest.line_reader import read_within_limit
from streamq.ingest.logs.readers import LineReaders
from streamq.ingest.messages import MessageBatch, Messages, schema_id_size
from streamq.ingest.origin_index import OriginIndex
from streamq.ingest.reasons import CODE
from streamq.ingest.records import Records
from streamq.ingest.series_index import SeriesIndex
from streamq.ingest.text_column import TextColumn
from streamq.ingest.time_reader import TimeReader
from streamq.ingest.user_hash import UserHasher
from streamq.ingest.values import encoded_sizes

if TYPE_CHECKING:
    from streamq.ingest.registry.reader import RegistryReader

__all__ = ["Decoder", "MessageBatch", "Messages"]

_PART_BYTES = 2**18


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
        self._registry = _registry_reader(config) if config.schema_registry else None
        self.reads_envelopes = bool(self._envelope_fields or self._registry)
        """Whether decoding needs the messages' keys, headers or timestamps as well as values."""

    def decode_messages(self, batch: MessageBatch, arrival_ms: int) -> Decoded:
        """Decode Kafka messages. Raises `TemporaryError` if the Schema Registry is unavailable."""
        return self.interpret(self.records(batch), arrival_ms)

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
        """Split `records` so that the histograms of one part do not expand to too many rows."""
        columns = [records.columns[name] for name in self.config.value if name in records.columns]
        sizes = [size for size in map(encoded_sizes, columns) if size is not None]
        if not sizes:
            return [records]
        part_numbers = np.cumsum(np.sum(sizes, axis=0)) // _PART_BYTES
        bounds = [0, *(np.flatnonzero(np.diff(part_numbers)) + 1).tolist(), len(records)]
        return [records.part(start, stop) for start, stop in pairwise(bounds)]

    def interpret(self, records: Records, arrival_ms: int) -> Decoded:
        """Validate `records` and turn them into events."""
        interpreter = BatchInterpreter(self.config, self.fields, records, self.times, self.warnings)
        return interpreter.decode(self._hasher, self._series_index, self._origin_index, arrival_ms)

    def records(self, batch: MessageBatch) -> Records:
        """Extract the configured fields of each event in `batch`."""
        values = batch.values
        reject_codes = np.zeros(len(values), np.uint8)
        if self._registry:
            values = self._registry.to_json(values, batch.headers(), reject_codes)
        bodies = TextColumn.of(values)
        # An empty body may be a tombstone, and a first byte of 0 or 1 may be Confluent's prefix.
        needs_check = (bodies.start == bodies.end) | (bodies.data[bodies.start] <= 1)
        for row in np.flatnonzero(needs_check & (reject_codes == 0)).tolist():
            if (value := values[row]) is None:
                reject_codes[row] = CODE["tombstone"]
            elif schema_id_size(value) and not self._registry:
                reject_codes[row] = CODE["no_registry"]
        reader, max_bytes = self.readers.for_messages, self.config.max_message_bytes
        records = read_within_limit(reader, bodies, max_bytes, reject_codes)
        if not self._envelope_fields:
            return records
        columns = dict(records.columns)
        for name in self._envelope_fields:
            if name == "kafka:timestamp":
                times = pl.Series(batch.timestamps(), dtype=pl.Int64).gather(records.rows)
                columns[name] = times.set(times < 0, None).cast(pl.Datetime("ms"))
            elif any(contents := _envelope_field(batch, name)):
                columns[name] = TextColumn.of(contents).take(records.rows)
        return replace(records, columns=columns)


def _envelope_field(batch: MessageBatch, name: str) -> list[bytes | None]:
    """Return each message's key or header, for the field `kafka:key` or `kafka:header:NAME`."""
    if name == "kafka:key":
        return batch.keys()
    header = name.removeprefix("kafka:header:")
    return [dict(headers).get(header) if headers else None for headers in batch.headers()]


def _registry_reader(config: InputConfig) -> "RegistryReader":
    """Create the reader, importing it only now because its dependencies are optional."""
    try:
        from streamq.ingest.registry.reader import RegistryReader
    except ImportError:
        raise ConfigError(
            "schema_registry needs more packages. Run: pip install 'streamq[registry]'"
        ) from None
    return RegistryReader(config)
