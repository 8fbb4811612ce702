"""Encodes and decodes the messages of the shuffle topic.

A message holds columns of events or of failures, whose users all belong to the same shard.
"""

import json
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from streamq.batching import in_batches
from streamq.config import Config
from streamq.events import Events, Origin
from streamq.ingest.source import SourceBatch
from streamq.input_quality import InputQuality
from streamq.service.cluster.topics import MAX_PAYLOAD
from streamq.state.checkpoint.codec import read_counts, read_key, read_quality, write_quality
from streamq.state.checkpoint.frames import Frame, FrameWriter, Json, open_frame, require
from streamq.state.checkpoint.validation import check_events, check_failures

_COLUMNS = {
    "series": np.int64,
    "user": np.uint64,
    "time": np.int64,
    "value": np.float64,
    "binned": np.int64,
    "covariates": np.float64,
    "origin": np.int64,
    "tally": np.int64,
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
    for shard, some in _by_shard(events, shards, config):
        for message in _encode_rows(some, partial(_with_resolutions, quality=batch.quality)):
            yield shard, message
    for shard, some in _by_shard(batch.failures, shards, config):
        for message in _encode_rows(some, lambda failures: SourceBatch(failures=failures)):
            yield shard, message
    losses, warnings = list(batch.quality.losses.items()), batch.quality.warnings
    if batch.rejected or batch.notes or warnings is not None:
        quality = InputQuality(warnings=warnings)
        yield 0, _encode(SourceBatch(rejected=batch.rejected, notes=batch.notes, quality=quality))
    sizes = [len(json.dumps(loss)) for loss in losses]
    for some_losses in in_batches(losses, sizes, MAX_PAYLOAD // 2):
        yield 0, _encode(SourceBatch(quality=InputQuality(dict(some_losses))))


def read_shuffle(message: bytes, config: Config) -> SourceBatch:
    """Decode one message value that `write_shuffle` produced. Raises `DamagedError`."""
    with open_frame(message) as frame:
        header = frame.header
        events = check_events(_read_rows(frame, header), config)
        counts = read_counts(header["rejected"]), read_counts(header["notes"])
        batch = SourceBatch(events, *counts, read_quality(header.get("quality")))
        if "failures" in header:
            return replace(batch, failures=check_failures(_read_rows(frame, header["failures"])))
        return batch


def _by_shard(events: Events, shards: int, config: Config) -> Iterator[tuple[int, Events]]:
    """Yield the rows of each shard, at most `_MAX_ROWS` at a time."""
    shard_keys = np.arange(len(events)) if config.independent else events.user
    for shard, rows in events.split((shard_keys % shards).astype(np.int64), shards):
        for start in range(0, len(rows), _MAX_ROWS):
            yield shard, rows.take(slice(start, start + _MAX_ROWS))


def _with_resolutions(events: Events, quality: InputQuality) -> SourceBatch:
    resolutions = {
        key: quality.resolutions[key] for key in events.keys if key in quality.resolutions
    }
    return SourceBatch(events, quality=InputQuality(resolutions=resolutions))


def _encode_rows(rows: Events, as_batch: Callable[[Events], SourceBatch]) -> Iterator[bytes]:
    """Encode `rows`, halving them until each message fits in `MAX_PAYLOAD`.

    Long labels or many covariates can make a message too large despite the limit on rows.
    """
    rows = rows.without_unused_keys().without_unused_origins()
    message = _encode(as_batch(rows))
    if len(message) <= MAX_PAYLOAD or len(rows) == 1:
        yield message
    else:
        yield from _encode_rows(rows.take(slice(len(rows) // 2)), as_batch)
        yield from _encode_rows(rows.take(slice(len(rows) // 2, None)), as_batch)


def _encode(batch: SourceBatch) -> bytes:
    writer = FrameWriter()
    header = _write_rows(writer, batch.events) | {
        "rejected": batch.rejected,
        "notes": batch.notes,
        "quality": write_quality(batch.quality),
    }
    if len(batch.failures):
        header["failures"] = _write_rows(writer, batch.failures)
    return writer.join(header)


def _write_rows(writer: FrameWriter, rows: Events) -> dict[str, Json]:
    columns = {name: getattr(rows, name) for name in _COLUMNS}
    references = {name: writer.array(data) for name, data in columns.items() if data is not None}
    origins = {"origins": rows.origins} if rows.origins else {}
    return {"keys": rows.keys, "columns": references, **origins}


def _read_rows(frame: Frame, stored: Json) -> Events:
    columns: dict[str, Any] = {
        name: frame.array(reference, _COLUMNS[name], ranks=[2 if name == "covariates" else 1])
        for name, reference in stored["columns"].items()
    }
    origins = tuple(map(_read_origin, stored.get("origins", ())))
    return Events(tuple(map(read_key, stored["keys"])), origins=origins, **columns)


def _read_origin(stored: Json) -> Origin:
    is_pair = isinstance(stored, list) and list(map(type, stored)) == [str, str]
    require(is_pair, "the name of a host or a build")
    return Origin(*stored)
