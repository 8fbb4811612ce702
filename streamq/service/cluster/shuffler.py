"""Copies this replica's input partitions to the shuffle topic, split by user."""

import logging
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from streamq.ingest.reasons import OFFSET_GAPS
from streamq.ingest.source import SourceBatch
from streamq.kafka.consumer import EventConsumer
from streamq.kafka.lag import lag
from streamq.kafka.positions import Positions, furthest
from streamq.service.cluster.aggregator import ShardAggregator
from streamq.service.cluster.batch_splitter import BatchSplitter
from streamq.service.cluster.context import ReplicaContext
from streamq.service.cluster.group_membership import GroupMembership
from streamq.service.cluster.high_water_marks import BatchPart
from streamq.service.cluster.outgoing_message import OutgoingMessage
from streamq.service.cluster.shuffle_messages import write_shuffle
from streamq.service.cluster.writer import Writer

_BATCH_SECONDS = 0.5

_log = logging.getLogger(__name__)


@dataclass(slots=True)
class _Check:
    """A check of the shards' marks, which is due once they have read all that was written."""

    began: float
    expected: Mapping[int, Positions]
    shuffle_ends: Positions | None = None


class Shuffler:
    """Sends each shard batches that start at its high-water marks.

    1. Pause until every shard has read what is in the shuffle topic, and take their marks.
    2. If some shards are behind the others, read the missing offsets for them alone.
    3. Read on for all shards, and keep checking that their marks follow.

    A change of assignment, a failed write or a failed check leads back to step 1.
    """

    def __init__(
        self, context: ReplicaContext, consumer: EventConsumer, aggregator: ShardAggregator
    ) -> None:
        self._context = context
        self._consumer = consumer
        self._aggregator = aggregator
        self._membership = GroupMembership(
            context.clients, context.clients.group, consumer.watermark_poller
        )
        self._writer = Writer(context.clients, context.stop)
        self._splitter = BatchSplitter(context.config, context.shards)
        self._sent: Mapping[int, Positions] = {}
        """The marks that each shard will have once it has read what was sent. Empty in a pause."""
        self._receivers: list[int] = []
        self._until: Positions | None = None
        """In step 2, the marks of the shards that are furthest ahead."""
        self._reading_since = 0.0
        self._check = _Check(time.monotonic(), {})

    def step(self) -> None:
        if self._membership.poll(0 if self._sent else 0.1):
            self._pause()
        if marks := self._marks_if_due():
            self._follow(marks)
        if self._sent:
            self._send(self._read_batch())
        if self._sent and self._until is None:
            self._membership.commit_if_due(self._consumer.positions)
        elif self._sent:
            self._rewind_if_truncated()
        if self._sent and self._until:
            reached = self._sent[self._receivers[0]] == self._until
            if reached or self._furthest() != self._until:
                self._start_reading()

    def close(self) -> None:
        self._membership.close()

    def _pause(self) -> None:
        self._sent, self._check = {}, _Check(time.monotonic(), {})
        self._consumer.start({}, ())

    def _marks_if_due(self) -> Mapping[int, Positions] | None:
        """Each shard's marks in this replica's partitions, unless the check must still wait."""
        check = self._check
        input_as_of = self._consumer.watermark_poller.latest.requested_at
        if min(self._aggregator.caught_up_as_of, input_as_of) < check.began:
            return None
        ends = self._context.internal_poller.latest.ends
        # A shard will never reach an end that its partition has since lost.
        check.shuffle_ends = {
            p: min(end, ends[p]) for p, end in (check.shuffle_ends or ends).items()
        }
        if not (marks := self._aggregator.marks_after(check.shuffle_ends)):
            return None
        assignment = self._membership.assignment
        return {
            shard: {p: positions[p] for p in assignment if p in positions}
            for shard, positions in marks.items()
        }

    def _follow(self, marks: Mapping[int, Positions]) -> None:
        if any(lag(marks[shard], sent) for shard, sent in self._check.expected.items()):
            _log.info("A shard has not counted all that it was sent. Reading that input again.")
            self._pause()
            return
        if not self._sent and self._membership.assignment:
            self._sent = marks
            self._start_reading()
        self._check = _Check(time.monotonic(), self._sent)

    def _furthest(self) -> Positions:
        return furthest(self._sent.values(), self._consumer.watermark_poller.latest.ends)

    def _start_reading(self) -> None:
        """Read for some shards that are equally far behind, or for all if none is behind."""
        ahead = self._furthest()
        start = next((marks for marks in self._sent.values() if marks != ahead), ahead)
        self._receivers = [shard for shard, marks in self._sent.items() if marks == start]
        self._until = None if start == ahead else ahead
        self._reading_since = time.monotonic()
        self._consumer.start(
            {**self._aggregator.offset_store.positions, **start},
            self._until or self._membership.assignment,
            self._until,
        )
        self._send(SourceBatch())  # A partition with no mark yet gets one where its reading starts.

    def _rewind_if_truncated(self) -> None:
        """The shards that are behind cannot catch up with offsets that the input has lost.

        Only watermarks that are newer than the marks can show that.
        """
        watermarks = self._consumer.watermark_poller.latest
        if watermarks.requested_at < self._reading_since:
            return
        ends = {
            p: end
            for p, mark in (self._until or {}).items()
            if (end := watermarks.ends.get(p)) and mark.same_topic(end) and end.offset < mark.offset
        }
        if not ends:
            return
        _log.warning("%s lost offsets that only some shards counted.", ", ".join(map(str, ends)))
        batch = SourceBatch(notes={OFFSET_GAPS: len(ends)})
        for shard, marks in self._sent.items():
            after = {p: min(mark, ends.get(p, mark)) for p, mark in marks.items()}
            if after != marks:
                if not self._write(batch, [shard], after):
                    return
                batch = SourceBatch()

    def _read_batch(self) -> SourceBatch:
        """Read for a short while, so that each message covers several polls."""
        until = time.monotonic() + min(_BATCH_SECONDS, self._context.config.interval)
        batches = [self._consumer.read()]
        while time.monotonic() < until and self._consumer.positions != self._until:
            batches.append(self._consumer.read())
        return SourceBatch.concat(batches)

    def _send(self, batch: SourceBatch) -> None:
        """Send what has been read to each receiver, even one that has no event in it."""
        if self._sent[self._receivers[0]] != self._consumer.positions or batch.notes:
            self._write(batch, self._receivers, self._consumer.positions)

    def _write(self, batch: SourceBatch, shards: list[int], after: Positions) -> bool:
        """Move shards with equal marks to `after`. If that fails, pause and return False."""
        if written := self._writer.write(self._messages(batch, shards, after)):
            self._sent = {**self._sent, **dict.fromkeys(shards, after)}
        else:
            self._pause()
        return written

    def _messages(
        self, batch: SourceBatch, shards: list[int], after: Positions
    ) -> Iterator[OutgoingMessage]:
        for shard, share in self._splitter.split(batch, shards, self._aggregator.last_seen.keys()):
            values = write_shuffle(share, self._context.config)
            keys = BatchPart.keys(len(values), self._sent[shard], after)
            for key, value in zip(keys, values, strict=True):
                yield OutgoingMessage(self._context.topics.shuffle, shard, key, value)
