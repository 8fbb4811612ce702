"""The shuffle topic's messages: columns of events, all of one shard's users."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from streamq.config import Config
from streamq.events import NO_EVENTS, Events
from streamq.ingest.source import SourceBatch
from streamq.service.cluster.topics import MAX_PAYLOAD
from streamq.state.checkpoint.codec import read_key
from streamq.state.checkpoint.frames import Frame, FrameWriter

_COLUMNS = ("series", "user", "time", "value", "binned", "covariates")
_ROWS = MAX_PAYLOAD // 40


def write_shuffle(batch: SourceBatch, shards: int, config: Config) -> Iterator[tuple[int, bytes]]:
    """Each message with its shard. Shard 0 keeps the counts of rejections and notes."""
    events = batch.events
    if not config.reservoir_size:  # No raw value may be kept, in a topic either.
        events = replace(events, value=config.layout.lower(config.layout.index(events.value)))
    owners = np.arange(len(events)) if config.no_user else events.user
    for shard, rows in events.split((owners % shards).astype(np.int64), shards):
        for start in range(0, len(rows), _ROWS):
            yield from ((shard, m) for m in _fitting(rows.take(slice(start, start + _ROWS))))
    if batch.rejected or batch.notes:
        yield 0, _write(replace(batch, events=NO_EVENTS))


def read_shuffle(message: bytes) -> SourceBatch:
    frame = Frame(message)
    stored = frame.header
    columns = {name: frame.array(reference) for name, reference in stored["columns"].items()}
    events = Events(tuple(map(read_key, stored["keys"])), **columns)
    return SourceBatch(events, stored["rejected"], stored["notes"])


def _fitting(events: Events) -> Iterator[bytes]:
    """Long labels or many covariates can make a message too large; halve it until it fits."""
    message = _write(SourceBatch(events))
    if len(message) <= MAX_PAYLOAD or len(events) == 1:
        yield message
    else:
        yield from _fitting(events.take(slice(len(events) // 2)))
        yield from _fitting(events.take(slice(len(events) // 2, None)))


def _write(batch: SourceBatch) -> bytes:
    events = batch.events.without_unused_keys()
    out = FrameWriter()
    columns = {name: getattr(events, name) for name in _COLUMNS}
    return out.join(
        {
            "keys": events.keys,
            "columns": {
                name: out.array(data) for name, data in columns.items() if data is not None
            },
            "rejected": batch.rejected,
            "notes": batch.notes,
        }
    )
