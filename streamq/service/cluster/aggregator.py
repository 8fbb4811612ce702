"""Reads the summaries and offsets topics, and merges the shards' summaries into one snapshot."""

import time
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from streamq.events import SeriesKey
from streamq.kafka.lag import LagTracker, lag
from streamq.kafka.positions import Partition, Positions, positions_in
from streamq.kafka.watermarks import WatermarkPoller
from streamq.report.publication import MonitorHealth, incomplete_reason
from streamq.service.cluster.context import ReplicaContext
from streamq.service.cluster.foreign_messages import ForeignMessageFilter
from streamq.service.cluster.offset_store import OffsetStore
from streamq.service.cluster.summary_messages import ShardSummary, SummaryAssembler, SummaryVersion
from streamq.service.cluster.topics import reading_topic
from streamq.state.checkpoint.frames import Json
from streamq.state.snapshot import Snapshot

_RECENT_MESSAGES = 64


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
        self._complete_as_of: float | None = None

    def step(self) -> None:
        """Read the next messages of the two topics, and update the lag."""
        watermarks = self._context.internal_poller.latest
        messages = self._reader.read(100, 0.1)
        for message in self.foreign_filter.ours(messages):
            if message.topic() == self._context.topics.offsets:
                self.offset_store.add(message)
            else:
                self._assemblers[message.partition() or 0].add(message)
        self._reader_lag.record_ends(
            watermarks.requested_at, {p: watermarks.ends[p] for p in self._partitions}
        )
        self.caught_up_as_of = (
            self._reader_lag.caught_up_as_of(self._reader.positions) or self.caught_up_as_of
        )
        if messages or self._input_poller.latest is not self._input_watermarks:
            self._update_lag()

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
        # Read this time before the summaries, so that they are at least as new as it claims.
        as_of = self._complete_as_of
        lag_seconds = None if as_of is None else time.monotonic() - as_of
        summaries = self._current_summaries()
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
        checkpoint_times = [s.checkpoint_time for s in summaries if s.checkpoint_time]
        return replace(snapshot, incomplete=incomplete), MonitorHealth(
            state_bytes=sum(summary.state_bytes for summary in summaries),
            lag_offsets=max(lag(marks, input_ends) for marks in self._marks()),
            lag_seconds=lag_seconds,
            checkpoint_time=min(checkpoint_times, default=None),
            shards=context.shards,
            missing_shards=missing,
        )

    def close(self) -> None:
        self._reader.close()

    def _current_summaries(self) -> list[ShardSummary]:
        """Return the newest summary of each shard, decoding those that have changed.

        Summaries from replicas with different window settings, as during a rolling change of
        config, are left out.
        """
        for shard, assembler in enumerate(self._assemblers):
            newest = assembler.newest
            if newest and (shard not in self._decoded or self._decoded[shard][0] != newest.version):
                with reading_topic(self._context.topics.summaries, shard):
                    summary = ShardSummary.read(newest.data, self._context.config, self._rng)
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

    def _update_lag(self) -> None:
        """Update the time before which all input is included in the summaries."""
        watermarks = self._input_watermarks = self._input_poller.latest
        times = []
        for tracker, marks in zip(self._input_lag, self._marks(), strict=True):
            tracker.record_ends(watermarks.requested_at, watermarks.ends)
            times.append(tracker.caught_up_as_of(marks))
        known = [one for one in times if one is not None]
        self._complete_as_of = min(known) if len(known) == len(times) else None

    def _marks(self) -> list[Positions]:
        return [newest.marks if (newest := one.newest) else {} for one in self._assemblers]
