"""Maintains the shards that are assigned to this replica, from the shuffle topic."""

import logging
import time

import numpy as np

from streamq.ingest.reasons import SKIPPED_OFFSETS
from streamq.kafka.positions import Partition
from streamq.service.cluster.aggregator import ShardAggregator
from streamq.service.cluster.assigned_shard import AssignedShard
from streamq.service.cluster.context import ReplicaContext
from streamq.service.cluster.foreign_messages import ForeignMessageFilter
from streamq.service.cluster.group_membership import GroupMembership
from streamq.service.cluster.summary_publisher import SummaryPublisher
from streamq.service.cluster.writer import Writer
from streamq.state.checkpoint.frames import Json
from streamq.state.shard import BATCH_ROWS

_log = logging.getLogger(__name__)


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
            clients, f"{clients.group}-shards", context.internal_poller, context.topics.shuffle
        )
        self._writer = Writer(clients, context.stop)
        self._publisher = SummaryPublisher(clients)
        self._reader = context.new_reader()
        self._shards: dict[Partition, AssignedShard] = {}
        self._load_required_at: float | None = None
        self._next_publish_at = 0.0
        self._next_checkpoint_at = time.monotonic() + context.config.checkpoint_interval
        self.checkpoint_filter = ForeignMessageFilter(context.topics)
        self.checkpoint_failures = 0
        self.memory: Json = None
        """This replica's memory of alerts and decisions, which shard 0 stores and passes on."""

    def step(self) -> None:
        """Follow the assignment, read some events, then checkpoint and publish if they are due."""
        if self._membership.poll(0 if self._shards else 0.1):
            self._keep_only(self._membership.assignment)
        if (
            self._load_required_at is not None
            and self._context.internal_poller.latest.requested_at > self._load_required_at
        ):
            self._load_missing_shards()
            return  # That may have taken long, so poll the group again before writing anything.
        if self._shards:
            self._read_shuffle_topic()
        if time.monotonic() >= self._next_checkpoint_at:
            self.checkpoint()
        if time.monotonic() >= self._next_publish_at:
            self._publish_summaries()

    def checkpoint(self) -> None:
        """Checkpoint the shards that have changed, until one fails."""
        self._next_checkpoint_at = time.monotonic() + self._context.config.checkpoint_interval
        self._add_pending_batches()
        if all(assigned.checkpoint(self._writer) for assigned in self._shards.values()):
            self._membership.commit_if_due(self._reader.positions)
        else:
            self.checkpoint_failures += 1

    def close(self) -> None:
        self._membership.close()
        self._reader.close()
        self._publisher.close()

    def _keep_only(self, partitions: frozenset[Partition]) -> None:
        """Drop the other shards. `step` loads any that are assigned and missing."""
        self._shards = {p: assigned for p, assigned in self._shards.items() if p in partitions}
        self._load_required_at = time.monotonic()
        self._restart_reader()

    def _load_missing_shards(self) -> None:
        context = self._context
        wanted = sorted(p for p in self._membership.assignment if p.number < context.shards)
        for partition in wanted:
            if partition not in self._shards:
                self._shards[partition] = AssignedShard.load(
                    context, partition, self.checkpoint_filter, self._rng
                )
                _log.info("Loaded shard %d.", partition.number)
        self._restart_reader()
        self._load_required_at, self._next_publish_at = None, 0.0
        if wanted:
            _log.info("Keeping shards %s.", ", ".join(str(p.number) for p in wanted))

    def _restart_reader(self) -> None:
        positions = {p: assigned.position for p, assigned in self._shards.items()}
        self._reader.start(positions, set(positions))

    def _read_shuffle_topic(self) -> None:
        messages = self._reader.read(100, 0.1)
        if SKIPPED_OFFSETS in self._reader.take_notes():
            # Usually another replica has taken over, and deleted what its checkpoint covers.
            starts = self._context.internal_poller.latest.starts
            self._keep_only(
                frozenset(
                    p for p, s in self._shards.items() if s.position.offset >= starts[p].offset
                )
            )
            return
        for message in messages:
            partition = Partition(self._context.topics.shuffle, message.partition() or 0)
            self._shards[partition].receive(message)
        for partition, position in self._reader.positions.items():
            self._shards[partition].position = position
        if sum(assigned.pending_rows for assigned in self._shards.values()) >= BATCH_ROWS:
            self._add_pending_batches()

    def _add_pending_batches(self) -> None:
        for assigned in self._shards.values():
            assigned.add_pending_batches(self._context.config.memory_budget / len(self._shards))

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
            messages = assigned.summary(now).to_messages(context.topics.summaries, partition.number)
            self._publisher.send(messages)
