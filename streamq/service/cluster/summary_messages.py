"""Encodes and decodes the messages of the summaries topic.

Each shard's owner publishes a summary of the shard there, and every replica builds its report from
all of them. A summary is split into parts, which carry its `SummaryVersion` in the header "stamp".
It starts with the shard's high-water marks, whose size is in the header "marks".
"""

import json
import operator
import time
import uuid
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from confluent_kafka import Message

from streamq._kernels.summary_sums import SUM_TYPES
from streamq.config import Config
from streamq.events import SeriesKey
from streamq.kafka.headers import read_headers
from streamq.kafka.positions import Positions, read_positions, write_positions
from streamq.service.cluster.outgoing_message import OutgoingMessage
from streamq.service.cluster.split_frames import split_into_parts
from streamq.sketch.summary import BinSums, Summary
from streamq.state.checkpoint.codec import (
    read_cells,
    read_count,
    read_counts,
    read_key,
    read_reservoir,
    read_resolutions,
    read_warnings,
    write_cells,
    write_reservoir,
)
from streamq.state.checkpoint.frames import Frame, FrameWriter, Json, is_intact, open_frame, require
from streamq.state.checkpoint.timeline_codec import read_timelines, write_timelines
from streamq.state.checkpoint.validation import check_reservoir, check_summary, check_timeline
from streamq.state.history import History
from streamq.state.snapshot import Overlap, QualitySnapshot, Snapshot, WindowSnapshot
from streamq.state.timeline import Timeline

_MAX_INCOMPLETE = 4  # How many partly received summaries are kept for each shard.


class SummaryVersion(NamedTuple):
    """Identifies and orders the summaries of one shard.

    The highest shuffle offset wins, so a replica that has lost the shard without noticing cannot
    replace a newer summary with an older one.
    """

    offset: int
    time: float
    writer: str
    parts: int


@dataclass(frozen=True, slots=True)
class ShardSummary:
    """One shard's snapshot, with what the aggregator needs to judge its lag and health."""

    snapshot: Snapshot
    offset: int
    """The next offset to read in the shard's partition of the shuffle topic."""
    window_settings: list[str]
    """The configured windows and baseline. Summaries can be merged only if these match."""
    last_seen: Mapping[SeriesKey, float]
    state_bytes: int
    checkpoint_time: float | None
    memory: Json = None
    """What the reports of its writer remember."""
    marks: Positions = field(default_factory=dict)
    """How far it has counted each input partition. `read` leaves them out: see `NewestSummary`."""

    def to_messages(self, topic: str, shard: int) -> Iterator[OutgoingMessage]:
        """Yield the parts, keyed by part number so that compaction keeps the latest summary.

        They hold two frames. The header "marks" has the size of the first, which format 1 lacks.
        """
        writer, snapshot = FrameWriter(), self.snapshot
        timelines = write_timelines(writer, list(snapshot.timelines.values()))
        header = {
            "now": snapshot.now,
            "series": [
                [
                    key,
                    self.last_seen[key],
                    {name: _write_window(writer, window) for name, window in windows.items()},
                ]
                for key, windows in snapshot.series.items()
            ],
            "timelines": list(zip(snapshot.timelines, timelines, strict=True)),
            "histories": [
                [key, write_cells(writer, one.sets)] for key, one in snapshot.histories.items()
            ],
            "memory": self.memory,
            "overlaps": list(snapshot.overlaps.items()),
            "counts": [snapshot.accepted, snapshot.rejected, snapshot.notes],
            "quality": {
                "losses": list(snapshot.quality.losses.items()),
                "resolutions": list(snapshot.quality.resolutions.items()),
                "warnings": snapshot.quality.warnings,
            },
            "shard": [self.offset, self.window_settings, self.state_bytes, self.checkpoint_time],
        }
        marks = FrameWriter().join({"marks": write_positions(self.marks)})
        parts = list(split_into_parts([marks, *writer.pieces(header)]))
        version = json.dumps(
            SummaryVersion(self.offset, snapshot.now, uuid.uuid4().hex, len(parts))
        )
        headers = {"stamp": version, "marks": str(len(marks))}
        for number, part in enumerate(parts):
            yield OutgoingMessage(topic, shard, str(number), part, headers)

    @staticmethod
    def read(data: bytes, config: Config, rng: np.random.Generator) -> "ShardSummary":
        """Decode a summary from its joined parts. Raises `DamagedError`."""
        with open_frame(data) as frame:
            stored = frame.header
            series, last_seen = {}, {}
            for stored_key, seen, windows in stored["series"]:
                key = read_key(stored_key)
                series[key] = {n: _read_window(frame, w, config, rng) for n, w in windows.items()}
                last_seen[key] = float(seen)
            overlaps = {
                (experiment, metric): None if one is None else Overlap(*map(operator.index, one))
                for (experiment, metric), one in stored["overlaps"]
            }
            accepted, rejected, notes = stored["counts"]
            counts = operator.index(accepted), read_counts(rejected), read_counts(notes)
            quality = _read_quality(stored.get("quality"))
            timelines = _read_timelines(frame, stored.get("timelines", ()), config)
            histories = {  # Few are read for each report, so they are checked only then.
                read_key(key): History(read_cells(frame, sets))
                for key, sets in stored.get("histories", ())
            }
            snapshot = Snapshot(
                float(stored["now"]), series, overlaps, *counts, quality, None, timelines, histories
            )
            offset, settings, size, checkpoint_time = stored["shard"]
            memory = stored.get("memory")
            return ShardSummary(
                snapshot, offset, settings, last_seen, size, checkpoint_time, memory
            )


class SummaryPart(NamedTuple):
    version: SummaryVersion
    number: int
    marks_size: int
    data: bytes


def summary_part(message: Message) -> SummaryPart | None:
    """Return None if the message is not part of a summary."""
    headers = dict(read_headers(message) or ())
    try:
        stamp, number = json.loads(headers.get("stamp") or b""), int(message.key() or b"")
        marks_size = int(headers.get("marks") or 0)
    except (ValueError, TypeError, RecursionError):
        return None
    match stamp:
        case [int(), int() | float(), str(), int(parts)] if 0 <= number < parts:
            return SummaryPart(SummaryVersion(*stamp), number, marks_size, message.value() or b"")
    return None


class NewestSummary(NamedTuple):
    """A summary as it arrived. Its marks are needed at once, and the rest only for a report."""

    version: SummaryVersion
    data: bytes
    marks: Positions
    arrived_at: float
    """A monotonic time."""


class SummaryAssembler:
    """Joins the parts of one shard's summaries, even if several writers' parts are interleaved.

    `newest` holds the highest version that has arrived completely.
    """

    def __init__(self) -> None:
        self._incomplete: dict[SummaryVersion, dict[int, SummaryPart]] = defaultdict(dict)
        self.newest: NewestSummary | None = None

    def add(self, message: Message) -> None:
        """Add a message that `summary_part` recognizes. Raises `DamagedError`, and can go on."""
        part = summary_part(message)
        assert part, "foreign messages are skipped before this"
        version = part.version
        if self.newest and version <= self.newest.version:
            return
        parts = self._incomplete[version]
        parts[part.number] = part
        if len(parts) == version.parts:
            data = b"".join(parts[number].data for number in range(version.parts))
            del self._incomplete[version]
            require(is_intact(body := data[part.marks_size :]), "its checksum")
            marks: Positions = {}
            if part.marks_size:
                with open_frame(data[: part.marks_size]) as frame:
                    marks = read_positions(frame.header["marks"])
            self.newest = NewestSummary(version, body, marks, time.monotonic())
        for abandoned in list(self._incomplete)[:-_MAX_INCOMPLETE]:
            del self._incomplete[abandoned]


def _write_window(writer: FrameWriter, window: WindowSnapshot) -> Json:
    summary = window.summary
    return {
        "bins": writer.array(summary.bins),
        "sums": writer.array(summary.sums),
        "totals": [summary.events, summary.users, summary.squares, summary.heaviest],
        "reservoir": write_reservoir(writer, window.reservoir),
        "range": [window.low, window.high],
        "estimated_users": window.estimated_users,
        "coarse": summary.coarse and list(map(writer.array, summary.coarse)),
        "failures": window.failures,
    }


def _read_window(
    frame: Frame, stored: Json, config: Config, rng: np.random.Generator
) -> WindowSnapshot:
    def read_sums(bins: Json, sums: Json) -> BinSums:
        return BinSums(
            frame.array(bins, np.int32, np.int64), frame.array(sums, *SUM_TYPES.values(), ranks=[2])
        )

    bins, sums = read_sums(stored["bins"], stored["sums"])
    coarse = read_sums(*stored["coarse"]) if stored.get("coarse") else None
    events, clusters, squares, heaviest = stored["totals"]
    (low, high), users = map(float, stored["range"]), stored["estimated_users"]
    return WindowSnapshot(
        check_summary(
            Summary(config.layout, bins, sums, events, clusters, squares, heaviest, coarse)
        ),
        check_reservoir(read_reservoir(frame, stored["reservoir"], rng), config),
        low,
        high,
        None if users is None else operator.index(users),
        read_count(stored.get("failures", 0)),
    )


def _read_timelines(frame: Frame, stored: Json, config: Config) -> dict[SeriesKey, Timeline]:
    timelines = read_timelines(frame, [timeline for _, timeline in stored])
    return {
        read_key(key): check_timeline(timeline, config)
        for (key, _), timeline in zip(stored, timelines, strict=True)
        if timeline
    }


def _read_quality(stored: Json | None) -> QualitySnapshot:
    if stored is None:
        return QualitySnapshot()
    return QualitySnapshot(
        {read_key(key): read_counts(by_window) for key, by_window in stored["losses"]},
        read_resolutions(stored["resolutions"]),
        read_warnings(stored["warnings"]),
    )
