"""The summaries topic's messages: each shard's snapshot, for every replica's report."""

import json
import uuid
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from confluent_kafka import Message

from streamq.events import SeriesKey
from streamq.service.cluster.outgoing_message import OutgoingMessage
from streamq.service.cluster.split_frames import split
from streamq.sketch.bins import Layout
from streamq.sketch.summary import Summary
from streamq.state.checkpoint.codec import read_key, read_reservoir, write_reservoir
from streamq.state.checkpoint.frames import Frame, FrameWriter, Json
from streamq.state.snapshot import Overlap, Snapshot, WindowSnapshot

_UNFINISHED = 4


class SummaryVersion(NamedTuple):
    """Orders a shard's summaries: the highest offset wins, so a zombie cannot turn one back."""

    offset: int
    time: float
    writer: str
    parts: int


@dataclass(frozen=True, slots=True)
class ShardSummary:
    snapshot: Snapshot
    offset: int
    windows: list[str]
    """The settings that name its windows, which must match for summaries to add."""
    last_seen: Mapping[SeriesKey, float]
    state_bytes: int
    checkpoint_time: float | None

    def writes(self, topic: str, shard: int) -> Iterator[OutgoingMessage]:
        """Keyed by the number of the part, so that compaction keeps the latest summary."""
        out, snapshot = FrameWriter(), self.snapshot
        header = {
            "now": snapshot.now,
            "series": [
                [key, self.last_seen[key], {w: _write_view(out, v) for w, v in views.items()}]
                for key, views in snapshot.series.items()
            ],
            "overlaps": list(snapshot.overlaps.items()),
            "counts": [snapshot.accepted, snapshot.rejected, snapshot.notes],
            "shard": [self.offset, self.windows, self.state_bytes, self.checkpoint_time],
        }
        parts = list(split(out.pieces(header)))
        stamp = json.dumps(SummaryVersion(self.offset, snapshot.now, uuid.uuid4().hex, len(parts)))
        for number, part in enumerate(parts):
            yield OutgoingMessage(topic, shard, str(number), part, {"stamp": stamp})

    @staticmethod
    def read(data: bytes, layout: Layout, rng: np.random.Generator) -> "ShardSummary":
        frame = Frame(data)
        stored = frame.header
        series, last_seen = {}, {}
        for stored_key, seen, views in stored["series"]:
            key = read_key(stored_key)
            series[key] = {w: _read_view(frame, view, layout, rng) for w, view in views.items()}
            last_seen[key] = seen
        overlaps = {tuple(metric): one and Overlap(*one) for metric, one in stored["overlaps"]}
        snapshot = Snapshot(stored["now"], series, overlaps, *stored["counts"])
        offset, windows, state_bytes, checkpoint_time = stored["shard"]
        return ShardSummary(snapshot, offset, windows, last_seen, state_bytes, checkpoint_time)


class SummaryAssembler:
    """Puts one shard's summaries together, from the parts of any number of writers."""

    def __init__(self) -> None:
        self._unfinished: dict[SummaryVersion, dict[int, bytes]] = defaultdict(dict)
        self.best: tuple[SummaryVersion, bytes] | None = None

    def add(self, message: Message) -> None:
        stamp = SummaryVersion(*json.loads(dict(message.headers() or ())["stamp"] or ""))
        if self.best and stamp <= self.best[0]:
            return
        parts = self._unfinished[stamp]
        parts[int(message.key() or 0)] = message.value() or b""
        if len(parts) == stamp.parts:
            self.best = stamp, b"".join(parts[number] for number in range(stamp.parts))
            del self._unfinished[stamp]
        for abandoned in list(self._unfinished)[:-_UNFINISHED]:
            del self._unfinished[abandoned]


def _write_view(out: FrameWriter, view: WindowSnapshot) -> Json:
    summary = view.summary
    return {
        "bins": out.array(summary.bins),
        "sums": out.array(summary.sums),
        "totals": [summary.events, summary.users, summary.squares, summary.heaviest],
        "reservoir": write_reservoir(out, view.reservoir),
        "range": [view.low, view.high],
        "estimated_users": view.estimated_users,
    }


def _read_view(
    frame: Frame, stored: Json, layout: Layout, rng: np.random.Generator
) -> WindowSnapshot:
    bins, sums = frame.array(stored["bins"]), frame.array(stored["sums"])
    low, high = stored["range"]
    return WindowSnapshot(
        Summary(layout, bins, sums, *stored["totals"]),
        read_reservoir(frame, stored["reservoir"], rng),
        low,
        high,
        stored["estimated_users"],
    )
