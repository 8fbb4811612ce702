"""Reads the summaries and offsets topics, and merges the shards' summaries into one snapshot."""

import time
from collections import deque
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from streamq.events import SeriesKey
from streamq.kafka.lag import LagTracker, lag
from streamq.kafka.positions import Partition, Position, Positions, positions_in
from streamq.kafka.watermarks import WatermarkPoller
from streamq.report.publication import MonitorHealth, incomplete_reason
from streamq.service.cluster.context import ReplicaContext
from streamq.service.cluster.foreign_messages import ForeignMessageFilter
from streamq.service.cluster.offset_store import OffsetStore
from streamq.service.cluster.summary_messages import ShardSummary, SummaryAssembler, SummaryVersion
from streamq.service.cluster.topics import reading_topic
from streamq.service.cluster.transaction_markers import OpenTransactionWatchdog
from streamq.state.checkpoint.frames import Json
from streamq.state.snapshot import Snapshot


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
        self._reader.start({}, self._partitions)
        self._reader_lag = LagTracker()  # Of this reader, in the summaries and offsets topics.
        self._shuffler_lag = LagTracker()  # Of all shufflers, in the input topics.
        self._summary_lag = LagTracker()  # Of the summaries, in the shuffle topic.
        self._transaction_watchdog = OpenTransactionWatchdog(context.config.max_lag)
        # Pairs of times: all input written before the first was seen to be shuffled at the second.
        self._shuffled_times: deque[tuple[float, float]] = deque()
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
        for message in self.foreign_filter.ours(self._reader.read(100, 0.1)):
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
        self._update_lag()
        self._transaction_watchdog.check(watermarks)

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
        shuffle_ends = positions_in(context.topics.shuffle, context.internal_poller.latest.ends)
        unsummarized = lag(self._summarized_positions(), shuffle_ends)
        unshuffled = lag(self.offset_store.positions, self._input_poller.latest.ends)
        checkpoint_times = [s.checkpoint_time for s in summaries if s.checkpoint_time]
        return replace(snapshot, incomplete=incomplete), MonitorHealth(
            state_bytes=sum(summary.state_bytes for summary in summaries),
            lag_offsets=unshuffled + unsummarized,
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
            if newest and (shard not in self._decoded or self._decoded[shard][0] != newest[0]):
                with reading_topic(self._context.topics.summaries, shard):
                    summary = ShardSummary.read(newest[1], self._context.config, self._rng)
                self._decoded[shard] = newest[0], summary
        return [
            s
            for _, s in self._decoded.values()
            if s.window_settings == self._context.window_settings
        ]

    def _update_lag(self) -> None:
        """Update the time before which all input is included in the summaries.

        Events pass through two topics, so the lag is tracked in stages. Only this replica's clock
        is used.

        1. Record the end offsets of the input topics at a time T.
        2. When the offsets topic has reached those, all input written before T has been shuffled.
        3. Record the end offsets of the shuffle topic, from watermarks requested after step 2.
        4. When the summaries have reached those, they include all input written before T.
        """
        input_watermarks = self._input_poller.latest
        internal_watermarks = self._context.internal_poller.latest
        self._shuffler_lag.record_ends(input_watermarks.requested_at, input_watermarks.ends)
        as_of = self._shuffler_lag.caught_up_as_of(self.offset_store.positions)
        if as_of is not None and (not self._shuffled_times or as_of > self._shuffled_times[-1][0]):
            self._shuffled_times.append((as_of, time.monotonic()))
        while (
            self._shuffled_times and self._shuffled_times[0][1] < internal_watermarks.requested_at
        ):
            ends = positions_in(self._context.topics.shuffle, internal_watermarks.ends)
            self._summary_lag.record_ends(self._shuffled_times.popleft()[0], ends)
        self._complete_as_of = self._summary_lag.caught_up_as_of(self._summarized_positions())

    def _summarized_positions(self) -> Positions:
        """Return the position in the shuffle topic that each shard's newest summary has reached."""
        return {
            Partition(self._context.topics.shuffle, shard): Position(assembler.newest[0].offset, "")
            for shard, assembler in enumerate(self._assemblers)
            if assembler.newest
        }
