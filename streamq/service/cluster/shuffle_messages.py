"""Encodes and decodes the messages of the shuffle topic.

A message holds columns of events or of failures, whose users all belong to the same shard.
Its key is a `BatchPart`.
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


def write_shuffle(share: SourceBatch, config: Config) -> list[bytes]:
    """Encode one shard's share of a batch, as one or more message values.

    A series' resolution goes with its events, so that no shard has one without the other.
    """
    events = share.events
    if not config.reservoir_size:
        # With reservoirs off, no raw value may be stored, not even in a topic. Send the lower edge
        # of each value's bin instead.
        events = replace(events, value=config.layout.lower(config.layout.index(events.value)))
    values = [
        *_encode_rows(events, partial(_with_resolutions, quality=share.quality)),
        *_encode_rows(share.failures, lambda failures: SourceBatch(failures=failures)),
    ]
    losses, warnings = list(share.quality.losses.items()), share.quality.warnings
    if share.rejected or share.notes or warnings is not None or not values:
        quality = InputQuality(warnings=warnings)
        values.append(
            _encode(SourceBatch(rejected=share.rejected, notes=share.notes, quality=quality))
        )
    sizes = [len(json.dumps(loss)) for loss in losses]
    for some_losses in in_batches(losses, sizes, MAX_PAYLOAD // 2):
        values.append(_encode(SourceBatch(quality=InputQuality(dict(some_losses)))))
    return values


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


def _with_resolutions(events: Events, quality: InputQuality) -> SourceBatch:
    resolutions = {
        key: quality.resolutions[key] for key in events.keys if key in quality.resolutions
    }
    return SourceBatch(events, quality=InputQuality(resolutions=resolutions))


def _encode_rows(
    rows: Events, as_batch: Callable[[Events], SourceBatch], most: int = _MAX_ROWS
) -> Iterator[bytes]:
    """Encode `most` rows at a time, and halve those until each fits in `MAX_PAYLOAD`.

    Long labels or many covariates can make a message too large despite the limit on rows.
    """
    for start in range(0, len(rows), most):
        some = rows.take(slice(start, start + most)).without_unused_keys().without_unused_origins()
        message = _encode(as_batch(some))
        if len(message) <= MAX_PAYLOAD or len(some) == 1:
            yield message
        else:
            yield from _encode_rows(some, as_batch, (len(some) + 1) // 2)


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
