"""Moves this replica's share of the input to the shuffle topic, exactly once."""

import time
from collections import Counter
from dataclasses import replace
from itertools import chain

from streamq.events import SeriesKey
from streamq.ingest.reasons import GAPS
from streamq.ingest.source import SourceBatch
from streamq.kafka.consumer import EventConsumer
from streamq.kafka.positions import Positions
from streamq.service.cluster.aggregator import ShardAggregator
from streamq.service.cluster.context import ReplicaContext
from streamq.service.cluster.group_membership import GroupMembership
from streamq.service.cluster.offset_store import position_writes
from streamq.service.cluster.outgoing_message import OutgoingMessage
from streamq.service.cluster.shuffle_messages import write_shuffle
from streamq.service.cluster.transactions import Transactions
from streamq.state.series_limit import SeriesLimit

_GATHER_SECONDS = 0.5
_TRANSACTION_TIMEOUT = 10


class Shuffler:
    def __init__(
        self, context: ReplicaContext, intake: EventConsumer, board: ShardAggregator
    ) -> None:
        self._context = context
        self._intake = intake
        self._board = board
        self._membership = GroupMembership(
            context.clients, context.clients.group, context.config.topic, intake.surveyor
        )
        self._transactions = Transactions(
            context.clients, context.internal, context.stop, _TRANSACTION_TIMEOUT
        )
        self._limit = SeriesLimit(context.config.max_series)
        self._admitted: dict[SeriesKey, float] = {}
        self._committed: Positions = {}
        self._torn_noted = 0
        self._doubt_since: float | None = time.monotonic()

    def step(self) -> None:
        if self._membership.poll(0 if self._doubt_since is None else 0.1):
            self._doubt_since = time.monotonic()
        if self._doubt_since is not None:
            # Reading the ledger to its end waits out any transaction of an earlier owner.
            if self._board.read_as_of < self._doubt_since:
                return
            self._committed, self._doubt_since = self._board.ledger.places, None
            self._intake.start(self._committed, self._membership.owned)
        batch = self._gather()
        if torn := self._transactions.torn - self._torn_noted:
            batch = replace(batch, notes=Counter(batch.notes) + Counter({GAPS: torn}))
        moved = {p: at for p, at in self._intake.places.items() if at != self._committed.get(p)}
        if moved or (batch.notes and self._intake.places):
            self._commit(self._within_limit(batch), moved or self._intake.places)

    def close(self) -> None:
        self._membership.close()

    def _gather(self) -> SourceBatch:
        until = time.monotonic() + min(_GATHER_SECONDS, self._context.config.interval)
        batches = [self._intake.read()]
        while time.monotonic() < until:
            batches.append(self._intake.read())
        return SourceBatch.concat(batches)

    def _within_limit(self, batch: SourceBatch) -> SourceBatch:
        """The limit applies here, since a series that some shards refused would be wrong."""
        now, config = time.monotonic(), self._context.config
        # What this replica let in stays known until the summaries have had time to show it.
        patience = config.max_lag + config.interval
        self._admitted = {key: at for key, at in self._admitted.items() if now - at < patience}
        known = self._board.last_seen.keys() | self._admitted.keys()
        events, new, rejected, notes = self._limit.admit(batch.events, known)
        self._admitted |= dict.fromkeys(new, now)
        rejected, notes = rejected + Counter(batch.rejected), notes + Counter(batch.notes)
        return replace(batch, events=events, rejected=rejected, notes=notes)

    def _commit(self, batch: SourceBatch, moved: Positions) -> None:
        context = self._context
        messages = write_shuffle(batch, context.shards, context.config)
        writes = chain(
            (
                OutgoingMessage(context.topics.shuffle, shard, None, data)
                for shard, data in messages
            ),
            position_writes(context.topics.offsets, moved),
        )
        if self._transactions.commit(writes, moved, self._membership.generation):
            self._committed, self._torn_noted = self._intake.places, self._transactions.torn
        else:
            self._doubt_since = time.monotonic()
