"""Reads the summaries and offsets topics, and merges the shards' summaries into one snapshot."""

import logging
import time
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from streamq.errors import DamagedError
from streamq.events import SeriesKey
from streamq.ingest.reasons import OFFSET_GAPS
from streamq.kafka.lag import LagTracker, lag
from streamq.kafka.positions import Partition, Positions, positions_in
from streamq.kafka.watermarks import WatermarkPoller, Watermarks
from streamq.report.publication import MonitorHealth, incomplete_reason
from streamq.service.cluster.context import ReplicaContext
from streamq.service.cluster.foreign_messages import ForeignMessageFilter
from streamq.service.cluster.offset_store import OffsetStore
from streamq.service.cluster.summary_messages import (
    NewestSummary,
    ShardSummary,
    SummaryAssembler,
    SummaryVersion,
)
from streamq.state.checkpoint.frames import Json
from streamq.state.snapshot import Snapshot
from streamq.throttled_log import ThrottledLog

_RECENT_MESSAGES = 64


class _View(NamedTuple):
    """Each shard's newest summary, and a monotonic time before which they hold all the input."""

    summaries: list[NewestSummary | None]
    as_of: float | None

    @property
    def marks(self) -> list[Positions]:
        return [one.marks if one else {} for one in self.summaries]


class ShardAggregator:
    """Gives a replica its view of the entire cluster. Every replica runs one.

    `step` runs on one thread and `snapshot` on another. Other threads only read the attributes.
    """

    def __init__(
        self, context: ReplicaContext, input_poller: WatermarkPoller, rng: np.random.Generator
    ) -> None:
        self._context = context
        self._input_poller = input_poller
        self._rng = rng
        self._assemblers = [SummaryAssembler() for _ in range(context.shards)]
        self._decoded: dict[int, tuple[SummaryVersion, ShardSummary]] = {}
        self._unreadable: dict[int, SummaryVersion] = {}
        self._log = ThrottledLog(logging.getLogger(__name__))
        self._partitions = {Partition(context.topics.offsets, 0)} | {
            Partition(context.topics.summaries, shard) for shard in range(context.shards)
        }
        self._reader = context.new_reader()
        self._reader.start(self._recent_summaries(), self._partitions)
        self._reader_lag = LagTracker()  # Of this reader, in the summaries and offsets topics.
        self._input_watermarks = input_poller.latest
        self._input_lag = [LagTracker() for _ in range(context.shards)]
        self.offset_store = OffsetStore()
        self.foreign_filter = ForeignMessageFilter(context.topics)
        self.caught_up_as_of = -1.0
        """Everything written to the two topics before this monotonic time has been read."""
        self.last_seen: Mapping[SeriesKey, float] = {}
        """For every series in the cluster, the last time that any shard had an event for it."""
        self.is_complete = False
        """Whether the last snapshot had a fresh summary of every shard and was not lagging."""
        self.memory: Json = None
        """The reporter's memory on the replica that owns shard 0, as of the last snapshot."""
        self._view = _View([None] * context.shards, None)
        self._uneven_since: dict[Partition, float] = {}

    def step(self) -> None:
        """Read the next messages of the two topics, and update the lag."""
        watermarks = self._context.internal_poller.latest
        messages = self._reader.read(100, 0.1)
        for message in self.foreign_filter.ours(messages):
            if message.topic() == self._context.topics.offsets:
                self.offset_store.add(message)
            else:
                try:
                    self._assemblers[message.partition() or 0].add(message)
                except DamagedError:
                    self.foreign_filter.skip(message)
        self._forget_unusable(watermarks)
        self._reader_lag.record_ends(
            watermarks.requested_at, {p: watermarks.ends[p] for p in self._partitions}
        )
        self.caught_up_as_of = (
            self._reader_lag.caught_up_as_of(self._reader.positions) or self.caught_up_as_of
        )
        if messages or self._input_poller.latest is not self._input_watermarks:
            self._update_view()

    def marks_after(self, ends: Positions) -> Mapping[int, Positions] | None:
        """Each shard's marks, or None unless all have read the shuffle topic up to `ends`."""
        marks = {}
        for shard, assembler in enumerate(self._assemblers):
            newest, end = assembler.newest, ends[Partition(self._context.topics.shuffle, shard)]
            if newest is None or newest.version.offset < end.offset:
                return None
            marks[shard] = newest.marks
        return marks

    def snapshot(self, now: float) -> tuple[Snapshot, MonitorHealth]:
        """Merge the newest summary of each shard, and describe the cluster's health.

        The snapshot is marked incomplete if a summary is missing or stale, or if the cluster is too
        far behind the input.
        """
        context, config = self._context, self._context.config
        view = self._view
        lag_seconds = None if view.as_of is None else time.monotonic() - view.as_of
        summaries = self._decoded_summaries(view)
        max_age = config.max_lag + config.interval
        missing = context.shards - sum(now - s.snapshot.now <= max_age for s in summaries)
        incomplete = incomplete_reason(lag_seconds, max_age)
        if missing:
            incomplete = f"{missing} of {context.shards} shards are missing or stale"
        last_seen: dict[SeriesKey, float] = {}
        for summary in summaries:
            for key, seen in summary.last_seen.items():
                last_seen[key] = max(seen, last_seen.get(key, 0))
        self.last_seen, self.is_complete = last_seen, not incomplete
        self.memory = next((one.memory for one in summaries if one.memory), self.memory)
        snapshot = Snapshot.merge([summary.snapshot for summary in summaries] or [Snapshot(now)])
        input_ends = self._input_poller.latest.ends
        if gaps := self._uneven_in_deleted_topics(view, input_ends):
            notes = Counter(snapshot.notes) + Counter({OFFSET_GAPS: gaps})
            snapshot = replace(snapshot, notes=notes)
        checkpoint_times = [s.checkpoint_time for s in summaries if s.checkpoint_time]
        return replace(snapshot, incomplete=incomplete), MonitorHealth(
            state_bytes=sum(summary.state_bytes for summary in summaries),
            lag_offsets=max(lag(marks, input_ends) for marks in view.marks),
            lag_seconds=lag_seconds,
            checkpoint_time=min(checkpoint_times, default=None),
            shards=context.shards,
            missing_shards=missing,
        )

    def close(self) -> None:
        self._reader.close()

    def _decoded_summaries(self, view: _View) -> list[ShardSummary]:
        """Return the newest summary of each shard, decoding those that have changed.

        Summaries from replicas with different window settings, as during a rolling change of
        config, are left out.
        """
        for shard, newest in enumerate(view.summaries):
            if newest and (shard not in self._decoded or self._decoded[shard][0] != newest.version):
                try:
                    summary = ShardSummary.read(newest.data, self._context.config, self._rng)
                except DamagedError as error:
                    self._log.warning(shard, "Skipped a summary of shard %d: %s.", shard, error)
                    self._unreadable[shard] = newest.version
                    self._decoded.pop(shard, None)
                else:
                    self._decoded[shard] = newest.version, summary
        return [
            s
            for _, s in self._decoded.values()
            if s.window_settings == self._context.window_settings
        ]

    def _recent_summaries(self) -> Positions:
        """Older summaries are of no use, and would slow every start until they are compacted."""
        watermarks = self._context.internal_poller.latest
        return {
            p: max(watermarks.starts[p], end._replace(offset=end.offset - _RECENT_MESSAGES))
            for p, end in positions_in(self._context.topics.summaries, watermarks.ends).items()
        }

    def _forget_unusable(self, watermarks: Watermarks) -> None:
        """Forget each summary that would keep out its successors, which have lower offsets.

        It is either unreadable, or from before its shuffle partition lost its end.
        """
        for shard, assembler in enumerate(self._assemblers):
            newest, partition = assembler.newest, Partition(self._context.topics.shuffle, shard)
            if newest and (
                newest.version == self._unreadable.get(shard)
                or (
                    newest.arrived_at < watermarks.requested_at
                    and newest.version.offset > watermarks.ends[partition].offset
                )
            ):
                assembler.newest = None

    def _update_view(self) -> None:
        watermarks = self._input_watermarks = self._input_poller.latest
        view, times = _View([one.newest for one in self._assemblers], None), []
        for shard, (marks, earlier) in enumerate(zip(view.marks, self._view.marks, strict=True)):
            if lag(marks, earlier):  # It went back to a checkpoint, so it must catch up again.
                self._input_lag[shard] = LagTracker()
            self._input_lag[shard].record_ends(watermarks.requested_at, watermarks.ends)
            times.append(self._input_lag[shard].caught_up_as_of(marks))
        known = [one for one in times if one is not None]
        self._view = view._replace(as_of=min(known) if len(known) == len(times) else None)

    def _uneven_in_deleted_topics(self, view: _View, input_ends: Positions) -> int:
        """Count the partitions that were deleted before every shard had the same part of them.

        A topic that this replica has not found yet looks the same, but not for `max_lag`.
        """
        now, marks = time.monotonic(), view.marks
        self._uneven_since = {
            p: self._uneven_since.get(p, now)
            for p in set().union(*marks) - input_ends.keys()
            if all(view.summaries) and len({own[p].offset if p in own else 0 for own in marks}) > 1
        }
        patience = self._context.config.max_lag
        return sum(now - since > patience for since in self._uneven_since.values())
