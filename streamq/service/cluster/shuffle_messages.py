"""Encodes and decodes the messages of the shuffle topic.

A message holds columns of events, whose users all belong to the same shard.
"""

import json
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from streamq.batching import in_batches
from streamq.config import Config
from streamq.events import NO_EVENTS, Events
from streamq.ingest.source import SourceBatch
from streamq.input_quality import InputQuality
from streamq.service.cluster.topics import MAX_PAYLOAD
from streamq.state.checkpoint.codec import read_counts, read_key, read_quality, write_quality
from streamq.state.checkpoint.frames import FrameWriter, open_frame
from streamq.state.checkpoint.validation import check_events

_COLUMNS = {
    "series": np.int64,
    "user": np.uint64,
    "time": np.int64,
    "value": np.float64,
    "binned": np.int64,
    "covariates": np.float64,
}
_MAX_ROWS = MAX_PAYLOAD // 40


def write_shuffle(batch: SourceBatch, shards: int, config: Config) -> Iterator[tuple[int, bytes]]:
    """Split `batch` by user into `shards` shards, and yield (shard, message value) pairs.

    Without a user field, the events are spread evenly. Rejections, notes, losses and warnings go to
    shard 0. A series' resolution goes with its events, so that no shard has one without the other.
    """
    events = batch.events
    if not config.reservoir_size:
        # With reservoirs off, no raw value may be stored, not even in a topic. Send the lower edge
        # of each value's bin instead.
        events = replace(events, value=config.layout.lower(config.layout.index(events.value)))
    shard_keys = np.arange(len(events)) if config.no_user else events.user
    for shard, rows in events.split((shard_keys % shards).astype(np.int64), shards):
        for start in range(0, len(rows), _MAX_ROWS):
            some = rows.take(slice(start, start + _MAX_ROWS))
            for message in _encode_events(some, batch.quality):
                yield shard, message
    losses, warnings = list(batch.quality.losses.items()), batch.quality.warnings
    if batch.rejected or batch.notes or warnings is not None:
        yield 0, _encode(replace(batch, events=NO_EVENTS, quality=InputQuality(warnings=warnings)))
    sizes = [len(json.dumps(loss)) for loss in losses]
    for some_losses in in_batches(losses, sizes, MAX_PAYLOAD // 2):
        yield 0, _encode(SourceBatch(quality=InputQuality(dict(some_losses))))


def read_shuffle(message: bytes, config: Config) -> SourceBatch:
    """Decode one message value that `write_shuffle` produced. Raises `DamagedError`."""
    with open_frame(message) as frame:
        header = frame.header
        columns = {
            name: frame.array(reference, _COLUMNS[name], ranks=[2 if name == "covariates" else 1])
            for name, reference in header["columns"].items()
        }
        events = check_events(Events(tuple(map(read_key, header["keys"])), **columns), config)
        counts = read_counts(header["rejected"]), read_counts(header["notes"])
        return SourceBatch(events, *counts, read_quality(header.get("quality")))


def _encode_events(events: Events, quality: InputQuality) -> Iterator[bytes]:
    """Encode `events`, halving them until each message fits in `MAX_PAYLOAD`.

    Long labels or many covariates can make a message too large despite the limit on rows.
    """
    events = events.without_unused_keys()
    resolutions = {
        key: quality.resolutions[key] for key in events.keys if key in quality.resolutions
    }
    message = _encode(SourceBatch(events, quality=InputQuality(resolutions=resolutions)))
    if len(message) <= MAX_PAYLOAD or len(events) == 1:
        yield message
    else:
        yield from _encode_events(events.take(slice(len(events) // 2)), quality)
        yield from _encode_events(events.take(slice(len(events) // 2, None)), quality)


def _encode(batch: SourceBatch) -> bytes:
    events, writer = batch.events, FrameWriter()
    columns = {name: getattr(events, name) for name in _COLUMNS}
    return writer.join(
        {
            "keys": events.keys,
            "columns": {
                name: writer.array(data) for name, data in columns.items() if data is not None
            },
            "rejected": batch.rejected,
            "notes": batch.notes,
            "quality": write_quality(batch.quality),
        }
    )
