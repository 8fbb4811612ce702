"""Keeps this replica's shards: loads them, replays the shuffle topic, and publishes them."""

import logging
import sys
import time
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, field

import numpy as np
from confluent_kafka import Message

from streamq.errors import Stopped
from streamq.ingest.source import SourceBatch
from streamq.kafka.lag import lag
from streamq.kafka.positions import Partition, Position, read_positions, write_positions
from streamq.service.batch_queue import move_to_shard
from streamq.service.cluster.aggregator import ShardAggregator
from streamq.service.cluster.checkpoint_topic import StoredChain
from streamq.service.cluster.context import ReplicaContext
from streamq.service.cluster.group_membership import GroupMembership
from streamq.service.cluster.shuffle_messages import read_shuffle
from streamq.service.cluster.summary_messages import ShardSummary
from streamq.service.cluster.summary_publisher import SummaryPublisher
from streamq.service.cluster.transaction_markers import without_fillers
from streamq.service.cluster.transactions import Transactions
from streamq.state.checkpoint.chain import Checkpoint
from streamq.state.checkpoint.frames import DamagedError
from streamq.state.shard import BATCH_ROWS, Shard

_TRANSACTION_TIMEOUT = 30
_NOTICE_SECONDS = 5.0

_log = logging.getLogger(__name__)


@dataclass(slots=True)
class _Owned:
    shard: Shard
    stored: StoredChain
    saved_place: Position
    saved_time: float | None
    waiting: list[SourceBatch] = field(default_factory=list)


class ShardWorker:
    def __init__(
        self, context: ReplicaContext, board: ShardAggregator, rng: np.random.Generator
    ) -> None:
        clients = context.clients
        self._context = context
        self._board = board
        self._rng = rng
        self._membership = GroupMembership(
            clients, f"{clients.group}-shards", [context.topics.shuffle], context.internal
        )
        self._transactions = Transactions(
            clients, context.internal, context.stop, _TRANSACTION_TIMEOUT
        )
        self._publisher = SummaryPublisher(clients)
        self._reader = context.reader()
        self._owned: dict[Partition, _Owned] = {}
        self._doubt_since: float | None = None
        self._waiting_rows = 0
        self._publish_due = self._save_due = 0.0
        self.failures = 0

    def step(self) -> None:
        if self._membership.poll(0 if self._owned else 0.1):
            self._doubt()
        if self._doubt_since is not None and self._context.internal.latest.time > self._doubt_since:
            try:
                self._load()
            except DamagedError:
                # To a replica that froze while loading, its successor's work looks like damage.
                if not self._membership.poll(_NOTICE_SECONDS):
                    raise
                self._doubt()
        if not self._owned:
            return
        self._read()
        if time.monotonic() >= self._save_due:
            self.save()
        if time.monotonic() >= self._publish_due:
            self._publish()

    def save(self) -> None:
        """Checkpoint every shard that has changed."""
        self._save_due = time.monotonic() + self._context.config.checkpoint_interval
        self._count()
        saved = False
        try:
            saved = all(self._save(partition, owned) for partition, owned in self._owned.items())
        finally:
            if not saved:  # However it ended, a shard has given up changes that may not be stored.
                self.failures += 1
                self._doubt()

    def close(self) -> None:
        self._membership.close()
        self._reader.close()
        self._publisher.close()

    def _save(self, partition: Partition, owned: _Owned) -> bool:
        now, place = self._context.clock(), self._reader.places[partition]
        if place != owned.saved_place or owned.shard.changed:
            whole, places = owned.stored.chain.needs_full, {partition: place}
            record = owned.shard.save(full=whole)
            writes = owned.stored.writes(
                Checkpoint(whole, record, write_positions(places), None, now)
            )
            if not self._transactions.commit(writes, places, self._membership.generation):
                return False
            # These will never be replayed. If this is not allowed, retention deletes them in time.
            self._context.internal.admin.delete_records([partition.at(place.offset)])
        owned.saved_place, owned.saved_time = place, now
        return True

    def _doubt(self) -> None:
        self._doubt_since, self._owned, self._waiting_rows = time.monotonic(), {}, 0
        self._reader.start({}, ())

    def _load(self) -> None:
        context = self._context
        # The shufflers hold the limit on series.
        config = context.config.model_copy(update={"max_series": sys.maxsize})
        for partition in sorted(p for p in self._membership.owned if p.number < context.shards):
            stored = StoredChain(context.topics.checkpoints, partition.number)
            owned = _Owned(Shard(config, self._rng), stored, Position(0, ""), None)
            if checkpoint := stored.load(self._stored_messages(partition.number), self._rng):
                owned.shard.restore(checkpoint.state, context.clock())
                owned.saved_place = read_positions(checkpoint.position)[partition]
                owned.saved_time = checkpoint.time
            self._owned[partition] = owned
        self._reader.start({p: o.saved_place for p, o in self._owned.items()}, set(self._owned))
        self._doubt_since = None
        self._save_due = time.monotonic() + config.checkpoint_interval
        if self._owned:
            _log.info("Keeping shards %s.", ", ".join(str(p.number) for p in self._owned))

    def _stored_messages(self, shard: int) -> Iterator[Message]:
        """Reading to the end waits out any transaction of an earlier owner."""
        partition = Partition(self._context.topics.checkpoints, shard)
        end = {partition: self._context.internal.latest.ends[partition]}
        if not end[partition].offset:
            return
        with closing(self._context.reader()) as reader:
            reader.start({}, end)
            while lag(reader.places, end):
                if self._context.stop.is_set():
                    self._doubt()
                    raise Stopped
                yield from without_fillers(reader.read(100, 0.05))

    def _read(self) -> None:
        for message in without_fillers(self._reader.read(100, 0.1)):
            batch = read_shuffle(message.value() or b"")
            partition = Partition(self._context.topics.shuffle, message.partition() or 0)
            self._owned[partition].waiting.append(batch)
            self._waiting_rows += len(batch.events)
        if gaps := self._reader.take_notes():
            # A zombie finds a gap where its successor deleted what it had saved. Only a real owner
            # can commit a checkpoint, so do that before any summary with the gap is published.
            next(iter(self._owned.values())).waiting.append(SourceBatch(notes=gaps))
            self.save()
        if self._waiting_rows >= BATCH_ROWS:
            self._count()

    def _count(self) -> None:
        self._waiting_rows = 0
        for owned in self._owned.values():
            if owned.waiting:
                move_to_shard(owned.waiting, owned.shard, self._context.clock())
                owned.shard.enforce_memory_budget(
                    self._context.config.memory_budget / len(self._owned)
                )

    def _publish(self) -> None:
        context = self._context
        self._publish_due = time.monotonic() + context.config.interval
        self._count()
        if not self._publisher.is_free():
            return
        now = context.clock()
        for partition, owned in self._owned.items():
            if self._board.whole:
                owned.shard.expire(now, self._board.last_seen)
            summary = ShardSummary(
                owned.shard.snapshot(now),
                self._reader.places[partition].offset,
                context.windows,
                owned.shard.last_seen(),
                owned.shard.nbytes,
                owned.saved_time,
            )
            self._publisher.send(summary.writes(context.topics.summaries, partition.number))
