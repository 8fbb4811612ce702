"""The decoder: batches of messages, and data frames, to events."""

from dataclasses import replace
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from streamq.config.input import InputConfig
from streamq.errors import ConfigError
from streamq.ingest.dataframes import DataFrameReader
from streamq.ingest.decoded import Decoded
from streamq.ingest.interpret import Interpretation
from streamq.ingest.json_reader import JsonReader
from streamq.ingest.messages import MessageBatch, Messages, schema_id_size
from streamq.ingest.reasons import CODE
from streamq.ingest.records import Fields, Records
from streamq.ingest.series_index import SeriesIndex
from streamq.ingest.text_column import TextColumn
from streamq.ingest.user_hash import UserHasher
from streamq.ingest.values import packed_sizes

if TYPE_CHECKING:
    from streamq.ingest.registry.reader import RegistryReader

__all__ = ["Decoder", "MessageBatch", "Messages"]

_PART_BYTES = 2**18


class Decoder:
    """A record decodes the same whatever its neighbours and whatever its format. For one thread."""

    def __init__(self, config: InputConfig) -> None:
        self.config = config
        self.fields = Fields(config)
        self._outside = [name for name in self.fields.names if name.startswith("kafka:")]
        paths = [name for name in self.fields.names if name not in self._outside]
        self.json = JsonReader(paths, config.max_message_bytes)
        self._hasher = UserHasher(config.salt.get_secret_value())
        self._series = SeriesIndex(config)
        self._registry = _registry_reader(config) if config.schema_registry else None
        self.reads_envelopes = bool(self._outside or self._registry)
        """Whether it asks a batch for more than its values."""

    def messages(self, batch: MessageBatch, arrival_ms: int) -> Decoded:
        """Raises `TemporaryError` while the Schema Registry is out of reach."""
        return self.interpret(self.records(batch), arrival_ms)

    def frame(self, frame: pl.DataFrame, arrival_ms: int) -> Decoded:
        return self.interpret(self.frame_records(frame), arrival_ms)

    def frame_records(self, frame: pl.DataFrame) -> Records:
        """Raises `ConfigError`, which lists the columns, if a needed one is absent."""
        reader = DataFrameReader(self.fields, frame.schema)
        return reader.read(frame.select(reader.selection), 0)

    def parts(self, records: Records) -> list[Records]:
        """`records`, cut so that no part's histograms unpack to too many rows at once."""
        columns = [records.columns[name] for name in self.config.value if name in records.columns]
        sizes = [size for size in map(packed_sizes, columns) if size is not None]
        if not sizes:
            return [records]
        numbers = np.cumsum(np.sum(sizes, axis=0)) // _PART_BYTES
        cuts = [0, *(np.flatnonzero(np.diff(numbers)) + 1).tolist(), len(records)]
        return [records.part(start, stop) for start, stop in pairwise(cuts)]

    def interpret(self, records: Records, arrival_ms: int) -> Decoded:
        interpretation = Interpretation(self.config, self.fields, records)
        return interpretation.decode(self._hasher, self._series, arrival_ms)

    def records(self, batch: MessageBatch) -> Records:
        """The configured fields of each event in `batch`."""
        values = batch.values
        verdicts = np.zeros(len(values), np.uint8)
        if self._registry:
            values = self._registry.to_json(values, batch.headers(), verdicts)
        bodies = TextColumn.of(values)
        odd = (bodies.start == bodies.end) | (bodies.data[bodies.start] <= 1)
        for row in np.flatnonzero(odd & (verdicts == 0)).tolist():
            if (value := values[row]) is None:
                verdicts[row] = CODE["tombstone"]
            elif schema_id_size(value) and not self._registry:
                verdicts[row] = CODE["no_registry"]
        records = self.json.read(bodies, verdicts)
        if not self._outside:
            return records
        columns = dict(records.columns)
        for name in self._outside:
            if name == "kafka:timestamp":
                times = pl.Series(batch.timestamps(), dtype=pl.Int64).gather(records.rows)
                columns[name] = times.set(times < 0, None).cast(pl.Datetime("ms"))
            elif any(cells := _envelope_cells(batch, name)):
                columns[name] = TextColumn.of(cells).take(records.rows)
        return replace(records, columns=columns)


def _envelope_cells(batch: MessageBatch, name: str) -> list[bytes | None]:
    if name == "kafka:key":
        return batch.keys()
    header = name.removeprefix("kafka:header:")
    return [dict(headers).get(header) if headers else None for headers in batch.headers()]


def _registry_reader(config: InputConfig) -> "RegistryReader":
    try:
        from streamq.ingest.registry.reader import RegistryReader
    except ImportError:
        raise ConfigError(
            "schema_registry needs more packages. Run: pip install 'streamq[registry]'"
        ) from None
    return RegistryReader(config)
