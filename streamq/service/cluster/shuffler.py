"""Copies this replica's input partitions to the shuffle topic, split by user, exactly once."""

import time
from collections import Counter
from dataclasses import replace
from itertools import chain

from streamq.events import SeriesKey
from streamq.ingest.reasons import OFFSET_GAPS
from streamq.ingest.source import SourceBatch
from streamq.kafka.consumer import EventConsumer
from streamq.kafka.positions import Positions
from streamq.service.cluster.aggregator import ShardAggregator
from streamq.service.cluster.context import ReplicaContext
from streamq.service.cluster.group_membership import GroupMembership
from streamq.service.cluster.offset_store import position_messages
from streamq.service.cluster.outgoing_message import OutgoingMessage
from streamq.service.cluster.shuffle_messages import write_shuffle
from streamq.service.cluster.transactions import Transactions
from streamq.state.series_limit import SeriesLimit

_BATCH_SECONDS = 0.5
_TRANSACTION_TIMEOUT = 10


class Shuffler:
    """Writes each batch of events and its input positions in one transaction."""

    def __init__(
        self, context: ReplicaContext, consumer: EventConsumer, aggregator: ShardAggregator
    ) -> None:
        self._context = context
        self._consumer = consumer
        self._aggregator = aggregator
        self._membership = GroupMembership(
            context.clients, context.clients.group, context.config.topic, consumer.watermark_poller
        )
        self._transactions = Transactions(
            context.clients, context.internal_poller, context.stop, _TRANSACTION_TIMEOUT
        )
        self._series_limit = SeriesLimit(context.config.max_series)
        self._recently_admitted: dict[SeriesKey, float] = {}
        self._committed_positions: Positions = {}
        self._reported_partial_commits = 0
        self._reload_required_at: float | None = time.monotonic()

    def step(self) -> None:
        """Reload the stored positions if required, then read one batch and commit it."""
        if self._membership.poll(0 if self._reload_required_at is None else 0.1):
            self._reload_required_at = time.monotonic()
        if self._reload_required_at is not None:
            # Wait until the aggregator has read the offsets topic to its end, which it cannot do
            # until any open transaction of a previous owner has ended.
            if self._aggregator.caught_up_as_of < self._reload_required_at:
                return
            self._committed_positions = self._aggregator.offset_store.positions
            self._reload_required_at = None
            self._consumer.start(self._committed_positions, self._membership.assignment)
        batch = self._read_batch()
        if unreported := self._transactions.partial_commits - self._reported_partial_commits:
            batch = replace(batch, notes=Counter(batch.notes) + Counter({OFFSET_GAPS: unreported}))
        moved = {
            partition: position
            for partition, position in self._consumer.positions.items()
            if position != self._committed_positions.get(partition)
        }
        if moved or (batch.notes and self._consumer.positions):
            self._commit(self._apply_series_limit(batch), moved or self._consumer.positions)

    def close(self) -> None:
        self._membership.close()

    def _read_batch(self) -> SourceBatch:
        """Read for a short while, so that one transaction covers several polls."""
        until = time.monotonic() + min(_BATCH_SECONDS, self._context.config.interval)
        batches = [self._consumer.read()]
        while time.monotonic() < until:
            batches.append(self._consumer.read())
        return SourceBatch.concat(batches)

    def _apply_series_limit(self, batch: SourceBatch) -> SourceBatch:
        """Reject the events and failures of new series beyond `max_series`.

        The limit is applied before the shuffle, because a series that some shards accepted and
        others refused would have wrong results.
        """
        now, config = time.monotonic(), self._context.config
        # Remember the series that this replica admitted until the summaries have had time to
        # include them.
        max_age = config.max_lag + config.interval
        self._recently_admitted = {
            key: since for key, since in self._recently_admitted.items() if now - since < max_age
        }
        known = self._aggregator.last_seen.keys() | self._recently_admitted.keys()
        events = self._series_limit.admit(batch.events, known)
        failures = self._series_limit.admit(batch.failures, known.union(events.new))
        self._recently_admitted |= dict.fromkeys(events.new + failures.new, now)
        return replace(
            batch,
            events=events.events,
            failures=failures.events,
            rejected=events.rejected + failures.rejected + Counter(batch.rejected),
            notes=events.notes + failures.notes + Counter(batch.notes),
        )

    def _commit(self, batch: SourceBatch, moved: Positions) -> None:
        """Commit the batch with the positions that have `moved`, or else require a reload."""
        context = self._context
        shuffled = write_shuffle(batch, context.shards, context.config)
        messages = chain(
            (
                OutgoingMessage(context.topics.shuffle, shard, None, data)
                for shard, data in shuffled
            ),
            position_messages(context.topics.offsets, moved),
        )
        if self._transactions.commit(messages, moved, self._membership.group_metadata):
            self._committed_positions = self._consumer.positions
            self._reported_partial_commits = self._transactions.partial_commits
        else:
            self._reload_required_at = time.monotonic()
