"""One shard of a cluster, with its high-water marks and its place in the internal topics."""

import logging
import sys
from collections.abc import Iterator

import numpy as np
from confluent_kafka import Message

from streamq.errors import DamagedError
from streamq.ingest.reasons import FOREIGN_MESSAGES, OFFSET_GAPS
from streamq.ingest.source import SourceBatch
from streamq.kafka.positions import Partition, Position, read_positions, write_positions
from streamq.service.batch_queue import move_to_shard
from streamq.service.cluster.checkpoint_topic import StoredChain
from streamq.service.cluster.context import ReplicaContext
from streamq.service.cluster.foreign_messages import ForeignMessageFilter, is_filler, is_frame
from streamq.service.cluster.high_water_marks import BatchPart, HighWaterMarks
from streamq.service.cluster.shuffle_messages import read_shuffle
from streamq.service.cluster.summary_messages import ShardSummary
from streamq.service.cluster.topics import reading_topic
from streamq.service.cluster.writer import Writer
from streamq.sketch.groups import groups_per_shard
from streamq.state.checkpoint.chain import Checkpoint
from streamq.state.checkpoint.frames import is_intact
from streamq.state.shard import Shard
from streamq.throttled_log import ThrottledLog

_log = logging.getLogger(__name__)


class AssignedShard:
    """`partition` is the shard's in the shuffle topic."""

    def __init__(
        self, context: ReplicaContext, partition: Partition, rng: np.random.Generator
    ) -> None:
        self._context = context
        self._partition = partition
        # The shufflers enforce `max_series`, so the shards must not.
        self._config = context.config.model_copy(update={"max_series": sys.maxsize})
        self.shard = Shard(self._config, rng, groups=groups_per_shard(context.shards))
        self.position = Position(0, "")
        """The next message to read."""
        self._checkpoint_position: Position | None = self.position
        self._checkpoint_time: float | None = None
        self._stored_chain = StoredChain(context.topics.checkpoints, partition.number)
        self._marks = HighWaterMarks({})
        self._pending: list[SourceBatch] = []
        self.pending_rows = 0
        self._foreign_filter = ForeignMessageFilter(context.topics)
        self._log = ThrottledLog(_log)

    @staticmethod
    def load(
        context: ReplicaContext,
        partition: Partition,
        foreign_filter: ForeignMessageFilter,
        rng: np.random.Generator,
    ) -> "AssignedShard":
        """Restore the shard's checkpoint. Raises `DamagedError`, or `Stopped` on a stop."""
        assigned = AssignedShard(context, partition, rng)
        source = Partition(context.topics.checkpoints, partition.number)
        watermarks = context.internal_poller.latest

        def messages() -> Iterator[Message]:
            for some in context.read_to_the_end(source):
                yield from foreign_filter.ours(some)

        if checkpoint := assigned._stored_chain.load(messages(), partition.topic, rng):
            with reading_topic(*source):
                checkpoint.restore(assigned.shard, assigned._config, context.clock())
            marks = dict(read_positions(checkpoint.position))
            assigned.position = assigned._checkpoint_position = marks.pop(partition)
            assigned._marks, assigned._checkpoint_time = HighWaterMarks(marks), checkpoint.time
        if assigned.position.offset < (start := watermarks.starts[partition]).offset:
            assigned._skip_to(start)
        return assigned

    def receive(self, message: Message) -> None:
        """Take the next message of the shuffle topic."""
        value, offset = message.value() or b"", message.offset() or 0
        if part := BatchPart.read(message.key()):
            if self._marks.is_next(part) and (batch := self._read(value, offset)) is not None:
                self._queue(*self._marks.add(part, offset, batch))
        elif message.key() is None and is_frame(value) and not self._marks.positions:
            # Format 1, whose transactions made it exact. It names no offsets to read again.
            if (batch := self._read(value, offset, repeatable=False)) is not None:
                self._queue(batch)
        elif not is_filler(message):
            self._foreign_filter.skip(message)
            # The shard stores this count, since the message will be deleted.
            self._queue(SourceBatch(notes={FOREIGN_MESSAGES: 1}))

    def add_pending_batches(self, memory_budget: float) -> None:
        if self._pending:
            move_to_shard(self._pending, self.shard, self._context.clock())
            self.shard.enforce_memory_budget(memory_budget)
        self.pending_rows = 0

    def checkpoint(self, writer: Writer) -> bool:
        """Store any changes, after `add_pending_batches`. Returns False if that failed."""
        now, chain = self._context.clock(), self._stored_chain.chain
        position = self.position._replace(offset=self._marks.resume_offset(self.position.offset))
        if position != self._checkpoint_position or self.shard.changed:
            full, positions = chain.needs_full, {**self._marks.positions, self._partition: position}
            state = self.shard.save(full=full)
            checkpoint = Checkpoint(full, state, write_positions(positions), None, now)
            self._checkpoint_position = None  # So that a failed checkpoint is tried again.
            if not self._stored_chain.store(checkpoint, writer.write):
                return False
            # If the ACLs do not allow this, retention deletes the messages later.
            admin = self._context.internal_poller.admin
            admin.delete_records([self._partition.at(position.offset)])
        self._checkpoint_position, self._checkpoint_time = position, now
        return True

    def summary(self, now: float) -> ShardSummary:
        """Call it after `add_pending_batches`, so that the counts match the marks."""
        return ShardSummary(
            self.shard.snapshot(now),
            self.position.offset,
            self._context.window_settings,
            self.shard.last_seen(),
            self.shard.nbytes,
            self._checkpoint_time,
            self.shard.memory,
            self._marks.positions,
        )

    def _read(self, value: bytes, offset: int, *, repeatable: bool = True) -> SourceBatch | None:
        """Return None if reading the input again can help: not if the checksum is right."""
        try:
            return read_shuffle(value, self._config)
        except DamagedError as error:
            lost = not repeatable or is_intact(value)
            self._log.warning(
                lost,
                "Offset %d of %s is damaged, so its events %s: %s.",
                *(offset, self._partition, "are lost" if lost else "will be read again", error),
            )
            return SourceBatch(notes={OFFSET_GAPS: 1}) if lost else None

    def _queue(self, *batches: SourceBatch) -> None:
        self._pending += batches
        self.pending_rows += sum(batch.rows for batch in batches)

    def _skip_to(self, start: Position) -> None:
        """Without marks, the shufflers cannot tell what is missing, so events may be lost."""
        self.position = start
        if self._marks.positions:
            outcome = "Their events will be read again"
        else:
            outcome = "Their events may be missing"
            self._queue(SourceBatch(notes={OFFSET_GAPS: 1}))
        _log.warning(
            "%s has lost messages that no checkpoint covers. %s.", self._partition, outcome
        )
