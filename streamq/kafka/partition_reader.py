"""Reads partitions from exact offsets, without joining a consumer group.

The caller supplies the offsets, which it stored together with its state. The group's committed
offsets are never used, and there are no rebalances. The reader picks up new partitions, and counts
the gaps that it could not read.
"""

import logging
import time
from collections import Counter
from collections.abc import Container, Mapping
from typing import Any

from confluent_kafka import KafkaError, Message, TopicPartition

from streamq.errors import StreamqError
from streamq.ingest.reasons import OFFSET_GAPS, SKIPPED_OFFSETS
from streamq.kafka.clients import Clients
from streamq.kafka.lag import lag
from streamq.kafka.positions import Partition, Position, Positions
from streamq.kafka.watchdog import ConnectionWatchdog
from streamq.kafka.watermarks import WatermarkPoller, Watermarks, topic_error

_UNREADABLE_BATCH_ERRORS = (
    KafkaError._BAD_COMPRESSION,
    KafkaError._BAD_MSG,
    KafkaError._NOT_IMPLEMENTED,
)

_log = logging.getLogger(__name__)


class PartitionReader:
    """A consumer with manually assigned partitions. It must be used from a single thread."""

    def __init__(
        self, clients: Clients, poller: WatermarkPoller, overrides: Mapping[str, Any] | None = None
    ) -> None:
        self._clients = clients
        self._poller = poller
        self._overrides = overrides
        self._consumer = clients.consumer(overrides=overrides)
        self._watchdog = ConnectionWatchdog(poller)
        self._wanted_partitions: Container[Partition] | None = ()
        self._until: Positions = {}
        self._assigned: set[Partition] = set()
        self._applied_watermarks: Watermarks | None = None
        self._failed_at: dict[Partition, float] = {}  # When an error unassigned each partition.
        self._out_of_range: set[Partition] = set()  # Those of them whose position did not exist.
        self._notes: Counter[str] = Counter()
        self.positions: Positions = {}
        """The positions just after the last messages that `read` has returned. The mapping is
        replaced and never modified, so callers can keep it."""

    def start(
        self,
        positions: Positions,
        only: Container[Partition] | None = None,
        until: Positions | None = None,
    ) -> None:
        """Start or restart reading at `positions`, in all partitions or `only` the given ones.

        A partition with no position is read from its start offset. One that is in `until` is read
        up to exactly that position.
        """
        self._unassign(set(self._assigned))
        self._wanted_partitions, self._applied_watermarks = only, None
        self.positions = {
            p: position for p, position in positions.items() if only is None or p in only
        }
        self._failed_at.clear()
        self._out_of_range.clear()
        self._notes.clear()
        self._until = until or {}
        self._stop_where_reached([])

    def read(self, limit: int, timeout: float) -> list[Message]:
        """Return up to `limit` messages, waiting for at most `timeout` seconds."""
        messages = self._consume(limit, timeout)
        return self._stop_where_reached(messages) if self._until else messages

    def take_notes(self) -> Mapping[str, int]:
        """Return the counts of gaps and skipped offsets since the last call."""
        notes, self._notes = self._notes, Counter()
        return notes

    def close(self) -> None:
        self._consumer.close()

    def _consume(self, limit: int, timeout: float) -> list[Message]:
        if (watermarks := self._poller.latest) is not self._applied_watermarks:
            self._update_assignment(watermarks)
        messages = self._consumer.consume(limit, timeout)
        if any(map(Message.error, messages)):
            return self._handle_errors(messages)
        self._update_positions(self._assigned)
        if messages:
            self._watchdog.reset()
        elif self._watchdog.is_client_lost(self._consumer):
            self._consumer.close()
            self._consumer = self._clients.consumer(overrides=self._overrides)
            # The next read assigns the partitions to the new consumer, at `positions`.
            self._assigned, self._applied_watermarks = set(), None
        return messages

    def _reached(self) -> Positions:
        return {
            p: end
            for p, end in self._until.items()
            if (at := self.positions.get(p)) and at.same_topic(end) and at.offset >= end.offset
        }

    def _stop_where_reached(self, messages: list[Message]) -> list[Message]:
        """Undo any reading past `until`, and return the messages that came before it."""
        reached = self._reached()
        self._unassign(self._assigned & reached.keys())
        self.positions = {**self.positions, **reached}
        return [
            message
            for message in messages
            if not (end := reached.get(Partition(message.topic() or "", message.partition() or 0)))
            or (message.offset() or 0) < end.offset
        ]

    def _update_positions(self, partitions: set[Partition]) -> None:
        """Move `positions` forward to the consumer's own positions.

        The consumer's position also moves past transaction markers, which `read` never returns.
        """
        positions = dict(self.positions)
        for current in self._consumer.position([TopicPartition(*p) for p in partitions]):
            partition = Partition(current.topic, current.partition)
            if current.offset > positions[partition].offset:
                positions[partition] = positions[partition]._replace(offset=current.offset)
        self.positions = positions

    def _handle_errors(self, messages: list[Message]) -> list[Message]:
        """Handle the errors among `messages`, and return the real messages.

        An error can move the consumer's position. Its partition is therefore unassigned here, and
        assigned again later at the position after its last real message.
        """
        valid: list[Message] = []
        positions = dict(self.positions)
        failed: set[Partition] = set()
        for message in messages:
            partition = Partition(message.topic() or "", message.partition() or 0)
            if (error := message.error()) is None:
                valid.append(message)
                positions[partition] = positions[partition]._replace(
                    offset=(message.offset() or 0) + 1
                )
            elif error.fatal():
                raise StreamqError(f"Kafka: {self._clients.describe(error)}")
            elif error.code() == KafkaError.TOPIC_AUTHORIZATION_FAILED:
                raise topic_error(partition.topic, error)
            elif error.code() in _UNREADABLE_BATCH_ERRORS:
                self._record_gap(
                    partition, f"has a batch that is unreadable ({error.str()})", "after it"
                )
            elif error.code() == KafkaError._AUTO_OFFSET_RESET:
                self._out_of_range.add(partition)
                failed.add(partition)
            elif error.code() != KafkaError.GROUP_AUTHORIZATION_FAILED:
                self._clients.warn(error)
                failed.add(partition)
        self.positions = positions
        self._failed_at |= dict.fromkeys(failed & self._assigned, time.monotonic())
        self._unassign(failed & self._assigned)
        self._update_positions(self._assigned)
        return valid

    def _unassign(self, partitions: set[Partition]) -> None:
        if partitions:
            self._consumer.incremental_unassign([TopicPartition(*p) for p in partitions])
            self._assigned -= partitions

    def _update_assignment(self, watermarks: Watermarks) -> None:
        """Assign every wanted partition that is unassigned, and reassign a recreated topic's."""
        if previous := self._applied_watermarks:
            for gone in (previous.ends.keys() - watermarks.ends.keys()) & self.positions.keys():
                if lag(self.positions, {gone: previous.ends[gone]}):
                    self._record_gap(gone, "is gone", "without it")
        self._applied_watermarks = watermarks
        ends = {
            p: e
            for p, e in watermarks.ends.items()
            if self._wanted_partitions is None or p in self._wanted_partitions
        }
        positions = dict(self.positions)
        self._unassign(
            {p for p in self._assigned if p not in ends or not positions[p].same_topic(ends[p])}
        )
        newly_assigned = set()
        for partition in ends.keys() - self._assigned - self._reached().keys():
            if position := self._resume_position(partition, positions.get(partition), watermarks):
                positions[partition] = position
                newly_assigned.add(partition)
                # Forget the failure. Otherwise stale watermarks could later be taken for a
                # truncated log, and move the position backwards.
                self._failed_at.pop(partition, None)
                self._out_of_range.discard(partition)
        if newly_assigned:
            self._consumer.incremental_assign([p.at(positions[p].offset) for p in newly_assigned])
        self._assigned |= newly_assigned
        self.positions = positions

    def _resume_position(
        self, partition: Partition, saved: Position | None, watermarks: Watermarks
    ) -> Position | None:
        """Return the position to resume a partition from, and record any gap before it.

        Returns None if the watermarks are older than the partition's last error, because only newer
        ones can tell what happened to it.
        """
        start, end = watermarks.starts[partition], watermarks.ends[partition]
        if saved is None:
            return start
        if watermarks.requested_at < self._failed_at.get(partition, watermarks.requested_at):
            return None
        if not saved.same_topic(start):
            self._record_gap(
                partition, "belongs to a recreated topic", f"from offset {start.offset}"
            )
            return start
        if saved.offset < start.offset:
            missed = start.offset - saved.offset
            self._notes[SKIPPED_OFFSETS] += missed
            self._record_gap(
                partition, f"lost {missed:,} offsets to retention", f"from {start.offset}"
            )
            return start
        if saved.offset <= end.offset or partition not in self._failed_at:
            # A position past the end offset may only mean that the watermarks are stale. Try it:
            # the broker returns an error if it really is out of range.
            if partition in self._out_of_range:
                problem = f"was cut to before offset {saved.offset}, and has grown again"
                self._record_gap(partition, problem, f"from {saved.offset}")
            return Position(saved.offset, start.topic_id)
        # If the topic id is the same, the log was truncated and what remains is already counted.
        # Without topic ids, assume that the topic was recreated.
        position = end if end.topic_id else start
        self._record_gap(
            partition, f"now ends before offset {saved.offset}", f"from {position.offset}"
        )
        return position

    def _record_gap(self, partition: Partition, problem: str, resuming_from: str) -> None:
        self._notes[OFFSET_GAPS] += 1
        _log.warning(
            "%s %s; any unread events are missing. Going on %s.", partition, problem, resuming_from
        )
