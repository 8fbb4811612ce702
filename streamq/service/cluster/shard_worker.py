"""Maintains the shards that are assigned to this replica, from the shuffle topic."""

import logging
import sys
import time
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from confluent_kafka import Message

from streamq.errors import DamagedError, Stopped
from streamq.ingest.reasons import FOREIGN_MESSAGES
from streamq.ingest.source import SourceBatch
from streamq.kafka.positions import Partition, Position, read_positions, write_positions
from streamq.service.batch_queue import move_to_shard
from streamq.service.cluster.aggregator import ShardAggregator
from streamq.service.cluster.checkpoint_topic import StoredChain
from streamq.service.cluster.context import ReplicaContext
from streamq.service.cluster.foreign_messages import ForeignMessageFilter
from streamq.service.cluster.group_membership import GroupMembership
from streamq.service.cluster.shuffle_messages import read_shuffle
from streamq.service.cluster.summary_messages import ShardSummary
from streamq.service.cluster.summary_publisher import SummaryPublisher
from streamq.service.cluster.topics import reading_topic
from streamq.service.cluster.transaction_markers import without_fillers
from streamq.service.cluster.transactions import Transactions
from streamq.sketch.groups import groups_per_shard
from streamq.state.checkpoint.chain import Checkpoint
from streamq.state.checkpoint.frames import Json
from streamq.state.shard import BATCH_ROWS, Shard

_TRANSACTION_TIMEOUT = 30
_REBALANCE_WAIT_SECONDS = 5.0

_log = logging.getLogger(__name__)


@dataclass(slots=True)
class _AssignedShard:
    """A shard, its last checkpoint, and the batches that were read but not yet added to it."""

    shard: Shard
    stored_chain: StoredChain
    checkpoint_position: Position
    checkpoint_time: float | None
    pending_batches: list[SourceBatch] = field(default_factory=list)


class ShardWorker:
    """Loads shards from their checkpoints, adds shuffled events, and publishes their summaries.

    Shard N uses partition N of the shuffle, checkpoints and summaries topics.
    """

    def __init__(
        self, context: ReplicaContext, aggregator: ShardAggregator, rng: np.random.Generator
    ) -> None:
        clients = context.clients
        self._context = context
        self._aggregator = aggregator
        self._rng = rng
        self._membership = GroupMembership(
            clients, f"{clients.group}-shards", [context.topics.shuffle], context.internal_poller
        )
        self._transactions = Transactions(
            clients, context.internal_poller, context.stop, _TRANSACTION_TIMEOUT
        )
        self._publisher = SummaryPublisher(clients)
        self._reader = context.new_reader()
        self._shards: dict[Partition, _AssignedShard] = {}
        self._reload_required_at: float | None = None
        self._pending_rows = 0
        self._next_publish_at = self._next_checkpoint_at = 0.0
        self._shuffle_filter = ForeignMessageFilter(context.topics)
        self.checkpoint_filter = ForeignMessageFilter(context.topics)
        self.checkpoint_failures = 0
        self.memory: Json = None
        """This replica's memory of alerts and decisions, which shard 0 stores and passes on."""

    def step(self) -> None:
        """Reload if required, read some events, then checkpoint and publish if they are due."""
        if self._membership.poll(0 if self._shards else 0.1):
            self._require_reload()
        if (
            self._reload_required_at is not None
            and self._context.internal_poller.latest.requested_at > self._reload_required_at
        ):
            try:
                self._reload()
            except DamagedError:
                # If this replica was paused while loading, a new owner may have replaced the
                # checkpoints, which looks like damage. It is real only if no rebalance follows.
                if not self._membership.poll(_REBALANCE_WAIT_SECONDS):
                    raise
                self._require_reload()
        if not self._shards:
            return
        self._read_shuffle_topic()
        if time.monotonic() >= self._next_checkpoint_at:
            self.checkpoint()
        if time.monotonic() >= self._next_publish_at:
            self._publish_summaries()

    def checkpoint(self) -> None:
        """Checkpoint every shard that has changed. If that fails, all shards must be reloaded."""
        self._next_checkpoint_at = time.monotonic() + self._context.config.checkpoint_interval
        self._add_pending_batches()
        succeeded = False
        try:
            succeeded = all(
                self._checkpoint_shard(partition, assigned)
                for partition, assigned in self._shards.items()
            )
        finally:
            # `Shard.save` marks its changes as saved before they are committed. After any failure,
            # an exception included, the next checkpoint could leave them out, so reload.
            if not succeeded:
                self.checkpoint_failures += 1
                self._require_reload()

    def close(self) -> None:
        self._membership.close()
        self._reader.close()
        self._publisher.close()

    def _checkpoint_shard(self, partition: Partition, assigned: _AssignedShard) -> bool:
        """Commit a checkpoint if the shard has changed. Returns False if that may have failed."""
        now, position = self._context.clock(), self._reader.positions[partition]
        if position != assigned.checkpoint_position or assigned.shard.changed:
            full, positions = assigned.stored_chain.chain.needs_full, {partition: position}
            state = assigned.shard.save(full=full)
            messages = assigned.stored_chain.to_messages(
                Checkpoint(full, state, write_positions(positions), None, now)
            )
            if not self._transactions.commit(messages, positions, self._membership.group_metadata):
                return False
            # Messages before the checkpoint will never be replayed, so delete them. If the ACLs do
            # not allow that, retention deletes them later.
            self._context.internal_poller.admin.delete_records([partition.at(position.offset)])
        assigned.checkpoint_position, assigned.checkpoint_time = position, now
        return True

    def _require_reload(self) -> None:
        """Drop all shards and stop reading, until `step` has loaded them from their checkpoints."""
        self._reload_required_at, self._shards, self._pending_rows = time.monotonic(), {}, 0
        self._reader.start({}, ())

    def _reload(self) -> None:
        """Load the assigned shards, and resume the shuffle topic from their checkpoints."""
        context = self._context
        # The shufflers enforce `max_series`, so the shards must not.
        config = context.config.model_copy(update={"max_series": sys.maxsize})
        for partition in sorted(
            p for p in self._membership.assignment if p.number < context.shards
        ):
            stored_chain = StoredChain(context.topics.checkpoints, partition.number)
            shard = Shard(config, self._rng, groups=groups_per_shard(context.shards))
            assigned = _AssignedShard(shard, stored_chain, Position(0, ""), None)
            messages = self._checkpoint_messages(partition.number)
            if checkpoint := stored_chain.load(messages, self._rng):
                with reading_topic(context.topics.checkpoints, partition.number):
                    checkpoint.restore(assigned.shard, config, context.clock())
                assigned.checkpoint_position = read_positions(checkpoint.position)[partition]
                assigned.checkpoint_time = checkpoint.time
            self._shards[partition] = assigned
        self._reader.start(
            {p: assigned.checkpoint_position for p, assigned in self._shards.items()},
            set(self._shards),
        )
        self._reload_required_at = None
        self._next_checkpoint_at = time.monotonic() + config.checkpoint_interval
        if self._shards:
            _log.info("Keeping shards %s.", ", ".join(str(p.number) for p in self._shards))

    def _checkpoint_messages(self, shard: int) -> Iterator[Message]:
        """Yield every message in the shard's partition of the checkpoints topic.

        Reading up to the end offset waits for any open transaction of a previous owner to end.
        """
        partition = Partition(self._context.topics.checkpoints, shard)
        end = {partition: self._context.internal_poller.latest.ends[partition]}
        try:
            for messages in self._context.read_up_to(end):
                yield from self.checkpoint_filter.ours(messages)
        except Stopped:
            self._require_reload()
            raise

    def _read_shuffle_topic(self) -> None:
        for message in without_fillers(self._reader.read(100, 0.1)):
            partition = Partition(self._context.topics.shuffle, message.partition() or 0)
            if self._shuffle_filter.accepts(message):
                with reading_topic(*partition):
                    batch = read_shuffle(message.value() or b"", self._context.config)
            else:  # The shard stores this count, since the message will be deleted.
                batch = SourceBatch(notes={FOREIGN_MESSAGES: 1})
            self._shards[partition].pending_batches.append(batch)
            self._pending_rows += batch.rows
        if gaps := self._reader.take_notes():
            # A replica that has lost its shards without noticing also finds a gap, where the new
            # owner deleted the messages that it had checkpointed. Only the current owner can
            # commit a checkpoint, so commit one before publishing a summary that reports the gap.
            next(iter(self._shards.values())).pending_batches.append(SourceBatch(notes=gaps))
            self.checkpoint()
        if self._pending_rows >= BATCH_ROWS:
            self._add_pending_batches()

    def _add_pending_batches(self) -> None:
        self._pending_rows = 0
        for assigned in self._shards.values():
            if assigned.pending_batches:
                move_to_shard(assigned.pending_batches, assigned.shard, self._context.clock())
                assigned.shard.enforce_memory_budget(
                    self._context.config.memory_budget / len(self._shards)
                )

    def _publish_summaries(self) -> None:
        """Send a summary of each shard, unless the previous ones are still being delivered."""
        context = self._context
        self._next_publish_at = time.monotonic() + context.config.interval
        self._add_pending_batches()
        if not self._publisher.is_ready():
            return
        now = context.clock()
        for partition, assigned in self._shards.items():
            if self._aggregator.is_complete:
                assigned.shard.expire(now, self._aggregator.last_seen)
            if not partition.number:
                assigned.shard.memory = (
                    self.memory or self._aggregator.memory or assigned.shard.memory
                )
            summary = ShardSummary(
                assigned.shard.snapshot(now),
                self._reader.positions[partition].offset,
                context.window_settings,
                assigned.shard.last_seen(),
                assigned.shard.nbytes,
                assigned.checkpoint_time,
                assigned.shard.memory,
            )
            self._publisher.send(summary.to_messages(context.topics.summaries, partition.number))
