"""Follows the summaries and offsets topics, as every replica does, and adds the shards up."""

import time
from collections import deque
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from streamq.events import SeriesKey
from streamq.kafka.lag import LagTracker, lag
from streamq.kafka.positions import Partition, Position, Positions, positions_in
from streamq.kafka.watermarks import WatermarkPoller
from streamq.report.publication import MonitorHealth, lateness
from streamq.service.cluster.context import ReplicaContext
from streamq.service.cluster.offset_store import OffsetStore
from streamq.service.cluster.summary_messages import ShardSummary, SummaryAssembler, SummaryVersion
from streamq.service.cluster.transaction_markers import OpenTransactionWatchdog, without_fillers
from streamq.state.snapshot import Snapshot


class ShardAggregator:
    """`step` runs on one thread and `look` on another. Others only read its attributes."""

    def __init__(
        self, context: ReplicaContext, inputs: WatermarkPoller, rng: np.random.Generator
    ) -> None:
        self._context = context
        self._inputs = inputs
        self._rng = rng
        self._assemblers = [SummaryAssembler() for _ in range(context.shards)]
        self._decoded: dict[int, tuple[SummaryVersion, ShardSummary]] = {}
        self._followed = {Partition(context.topics.offsets, 0)} | {
            Partition(context.topics.summaries, shard) for shard in range(context.shards)
        }
        self._reader = context.reader()
        self._reader.start({}, self._followed)
        self._read, self._shuffled, self._counted = LagTracker(), LagTracker(), LagTracker()
        self._blockages = OpenTransactionWatchdog(context.config.max_lag)
        self._handovers: deque[tuple[float, float]] = deque()
        self.ledger = OffsetStore()
        self.read_as_of = -1.0
        """All that was written to the two topics before this monotonic time has been read."""
        self.last_seen: Mapping[SeriesKey, float] = {}
        """Every series of the cluster, with when any shard last had an event for it."""
        self.whole = False
        self._complete_as_of: float | None = None

    def step(self) -> None:
        survey = self._context.internal.latest
        for message in without_fillers(self._reader.read(100, 0.1)):
            if message.topic() == self._context.topics.offsets:
                self.ledger.add(message)
            else:
                self._assemblers[message.partition() or 0].add(message)
        self._read.mark(survey.time, {p: survey.ends[p] for p in self._followed})
        self.read_as_of = self._read.reached(self._reader.places) or self.read_as_of
        self._trace_lag()
        self._blockages.look(survey)

    def snapshot(self, now: float) -> tuple[Snapshot, MonitorHealth]:
        context, config = self._context, self._context.config
        as_of = self._complete_as_of  # Before the summaries, which are then at least as new.
        lag_seconds = None if as_of is None else time.monotonic() - as_of
        summaries = self._summaries()
        patience = config.max_lag + config.interval
        missing = context.shards - sum(now - s.snapshot.now <= patience for s in summaries)
        incomplete = lateness(lag_seconds, patience)
        if missing:
            incomplete = f"{missing} of {context.shards} shards are missing or stale"
        last_seen: dict[SeriesKey, float] = {}
        for summary in summaries:
            for key, seen in summary.last_seen.items():
                last_seen[key] = max(seen, last_seen.get(key, 0))
        self.last_seen, self.whole = last_seen, not incomplete
        snapshot = Snapshot.merge([summary.snapshot for summary in summaries] or [Snapshot(now)])
        shuffled = positions_in(context.topics.shuffle, context.internal.latest.ends)
        unsummarized = lag(self._summarized(), shuffled)
        saved = [summary.checkpoint_time for summary in summaries if summary.checkpoint_time]
        return replace(snapshot, incomplete=incomplete), MonitorHealth(
            state_bytes=sum(summary.state_bytes for summary in summaries),
            lag_offsets=lag(self.ledger.places, self._inputs.latest.ends) + unsummarized,
            lag_seconds=lag_seconds,
            checkpoint_time=min(saved, default=None),
            shards=context.shards,
            missing_shards=missing,
        )

    def close(self) -> None:
        self._reader.close()

    def _summaries(self) -> list[ShardSummary]:
        """Those of replicas with other windows, as in a rolling change of config, are left out."""
        for shard, assembler in enumerate(self._assemblers):
            best = assembler.best
            if best and (shard not in self._decoded or self._decoded[shard][0] != best[0]):
                layout = self._context.config.layout
                self._decoded[shard] = best[0], ShardSummary.read(best[1], layout, self._rng)
        return [s for _, s in self._decoded.values() if s.windows == self._context.windows]

    def _trace_lag(self) -> None:
        """Follow a moment in the input through both hops, on this replica's clock alone.

        The input as of a time is counted once the ledger has passed its ends, and the summaries
        have then passed the ends that the shuffle topic had after that.
        """
        inputs, internal = self._inputs.latest, self._context.internal.latest
        self._shuffled.mark(inputs.time, inputs.ends)
        as_of = self._shuffled.reached(self.ledger.places)
        if as_of is not None and (not self._handovers or as_of > self._handovers[-1][0]):
            self._handovers.append((as_of, time.monotonic()))
        while self._handovers and self._handovers[0][1] < internal.time:
            ends = positions_in(self._context.topics.shuffle, internal.ends)
            self._counted.mark(self._handovers.popleft()[0], ends)
        self._complete_as_of = self._counted.reached(self._summarized())

    def _summarized(self) -> Positions:
        return {
            Partition(self._context.topics.shuffle, shard): Position(assembler.best[0].offset, "")
            for shard, assembler in enumerate(self._assemblers)
            if assembler.best
        }
