"""Reads partitions from exact offsets, outside any consumer group.

Offsets come from whoever stored them with the state, never from the group, and there are no
rebalances. It follows new partitions, and counts what it could not read.
"""

import logging
import time
from collections import Counter
from collections.abc import Container, Mapping
from typing import Any

from confluent_kafka import KafkaError, Message, TopicPartition

from streamq.errors import StreamqError
from streamq.ingest.reasons import GAPS, SKIPPED
from streamq.kafka.clients import Clients
from streamq.kafka.positions import Partition, Position, Positions
from streamq.kafka.watchdog import ConnectionWatchdog
from streamq.kafka.watermarks import WatermarkPoller, Watermarks, topic_error

_UNREADABLE = (KafkaError._BAD_COMPRESSION, KafkaError._BAD_MSG, KafkaError._NOT_IMPLEMENTED)

_log = logging.getLogger(__name__)


class PartitionReader:
    """For use by one thread."""

    def __init__(
        self, clients: Clients, surveyor: WatermarkPoller, fixed: Mapping[str, Any] | None = None
    ) -> None:
        self._clients = clients
        self._surveyor = surveyor
        self._fixed = fixed
        self._consumer = clients.consumer(fixed=fixed)
        self._checkup = ConnectionWatchdog(surveyor)
        self._wanted: Container[Partition] | None = ()
        self._assigned: set[Partition] = set()
        self._settled: Watermarks | None = None
        self._failed_at: dict[Partition, float] = {}
        self._notes: Counter[str] = Counter()
        self.places: Positions = {}
        """Just past everything that `read` has returned. Replaced, never changed."""

    def start(self, places: Positions, only: Container[Partition] | None = None) -> None:
        """Read `only` these partitions, or all, from `places` or else from their beginnings."""
        self._release(set(self._assigned))
        self._wanted, self._settled = only, None
        self.places = {p: place for p, place in places.items() if only is None or p in only}
        self._failed_at.clear()
        self._notes.clear()

    def read(self, limit: int, timeout: float) -> list[Message]:
        if (survey := self._surveyor.latest) is not self._settled:
            self._settle(survey)
        messages = self._consumer.consume(limit, timeout)
        if any(map(Message.error, messages)):
            return self._without_errors(messages)
        self._advance(self._assigned)
        if messages:
            self._checkup.reset()
        elif self._checkup.finds_lost(self._consumer):
            self._consumer.close()
            self._consumer = self._clients.consumer(fixed=self._fixed)
            self._assigned, self._settled = set(), None  # The next read opens them at `places`.
        return messages

    def take_notes(self) -> Mapping[str, int]:
        notes, self._notes = self._notes, Counter()
        return notes

    def close(self) -> None:
        self._consumer.close()

    def _advance(self, partitions: set[Partition]) -> None:
        """The client's position also passes transaction markers, which `read` never returns."""
        places = dict(self.places)
        for at in self._consumer.position([TopicPartition(*p) for p in partitions]):
            partition = Partition(at.topic, at.partition)
            if at.offset > places[partition].offset:
                places[partition] = places[partition]._replace(offset=at.offset)
        self.places = places

    def _without_errors(self, messages: list[Message]) -> list[Message]:
        """An error can move the client's position, so its partition is opened again."""
        good: list[Message] = []
        places = dict(self.places)
        failed: set[Partition] = set()
        for message in messages:
            partition = Partition(message.topic() or "", message.partition() or 0)
            if (error := message.error()) is None:
                good.append(message)
                places[partition] = places[partition]._replace(offset=(message.offset() or 0) + 1)
            elif error.fatal():
                raise StreamqError(f"Kafka: {self._clients.describe(error)}")
            elif error.code() == KafkaError.TOPIC_AUTHORIZATION_FAILED:
                raise topic_error(partition.topic, error)
            elif error.code() in _UNREADABLE:
                self._gap(partition, f"has a batch that is unreadable ({error.str()})", "after it")
            elif error.code() == KafkaError._AUTO_OFFSET_RESET:
                failed.add(partition)
            elif error.code() != KafkaError.GROUP_AUTHORIZATION_FAILED:
                self._clients.warn(error)
                failed.add(partition)
        self.places = places
        self._failed_at |= dict.fromkeys(failed & self._assigned, time.monotonic())
        self._release(failed & self._assigned)
        self._advance(self._assigned)
        return good

    def _release(self, partitions: set[Partition]) -> None:
        if partitions:
            self._consumer.incremental_unassign([TopicPartition(*p) for p in partitions])
            self._assigned -= partitions

    def _settle(self, survey: Watermarks) -> None:
        """Open every wanted partition that is not open, and reopen those of a recreated topic."""
        self._settled = survey
        ends = {p: e for p, e in survey.ends.items() if self._wanted is None or p in self._wanted}
        places = dict(self.places)
        self._release(
            {p for p in self._assigned if p not in ends or not places[p].same_topic(ends[p])}
        )
        opened = set()
        for partition in ends.keys() - self._assigned:
            if place := self._resume(partition, places.get(partition), survey):
                places[partition] = place
                opened.add(partition)
                self._failed_at.pop(partition, None)  # Or an old survey could later turn it back.
        if opened:
            self._consumer.incremental_assign([p.at(places[p].offset) for p in opened])
        self._assigned |= opened
        self.places = places

    def _resume(
        self, partition: Partition, saved: Position | None, survey: Watermarks
    ) -> Position | None:
        """Where to go on from, or None if only a newer survey can tell."""
        start, end = survey.starts[partition], survey.ends[partition]
        if saved is None:
            return start
        if survey.time < self._failed_at.get(partition, survey.time):
            return None
        if not saved.same_topic(start):
            self._gap(partition, "belongs to a recreated topic", f"from offset {start.offset}")
            return start
        if saved.offset < start.offset:
            missed = start.offset - saved.offset
            self._notes[SKIPPED] += missed
            self._gap(partition, f"lost {missed:,} offsets to retention", f"from {start.offset}")
            return start
        if saved.offset <= end.offset or partition not in self._failed_at:
            # A place past the end may only mean that the survey is old: let the broker judge.
            return Position(saved.offset, start.topic_id)
        # With the same id the log was cut short, and what is left of it has been counted.
        place = end if end.topic_id else start
        self._gap(partition, f"now ends before offset {saved.offset}", f"from {place.offset}")
        return place

    def _gap(self, partition: Partition, what: str, where: str) -> None:
        self._notes[GAPS] += 1
        _log.warning("%s %s; any unread events are missing. Going on %s.", partition, what, where)
