"""Joins a consumer group only to be assigned partitions, with a consumer that reads nothing.

A subscribed consumer's `consume()` can return messages from partitions that were revoked during the
call. To avoid that, the messages are read through a separate client, and the assignment changes
only in `GroupMembership.poll`, which is called between batches.
"""

from collections.abc import Sequence

from confluent_kafka import OFFSET_END, Consumer, KafkaError, TopicPartition

from streamq.errors import StreamqError
from streamq.kafka.clients import Clients
from streamq.kafka.positions import Partition
from streamq.kafka.watchdog import ConnectionWatchdog
from streamq.kafka.watermarks import WatermarkPoller

_DEFAULTS = {
    "session.timeout.ms": 10_000,
    "heartbeat.interval.ms": 500,
    "topic.metadata.refresh.interval.ms": 5000,  # How soon new partitions get assigned.
}
# An eager rebalance protocol calls `on_assign` in every generation, so `group_metadata` is never
# older than the assignment.
_OVERRIDES = {
    "group.protocol": "classic",
    "partition.assignment.strategy": "roundrobin",
    "auto.offset.reset": "latest",
}


class GroupMembership:
    """Tracks which partitions of `topics` the consumer group has assigned to this replica."""

    def __init__(
        self, clients: Clients, group: str, topics: Sequence[str], poller: WatermarkPoller
    ) -> None:
        self._clients = clients
        self._group = group
        self._topics = list(topics)
        self._watchdog = ConnectionWatchdog(poller)
        self._assignment_changed = False
        self.assignment: frozenset[Partition] = frozenset()
        self.group_metadata: object = None
        """The member id and generation, which a transaction sends as proof that it owns its
        partitions. The broker refuses them once the generation is out of date."""
        self._consumer = self._join()

    def poll(self, timeout: float = 0) -> bool:
        """Serve any rebalance, and return whether there has been one since the last call."""
        if self._watchdog.is_client_lost(self._consumer):
            self._consumer.close()
            self._on_revoked_or_lost()
            self._consumer = self._join()
        message = self._consumer.poll(timeout)
        if message is not None and (error := message.error()):
            if error.fatal():
                raise StreamqError(f"Kafka: {self._clients.describe(error)}")
            if error.code() == KafkaError.GROUP_AUTHORIZATION_FAILED:
                raise StreamqError(f'not allowed to join the group "{self._group}". Grant Read.')
            # If `max.poll.interval.ms` was exceeded, the next poll rejoins the group.
            self._clients.warn(error)
        changed, self._assignment_changed = self._assignment_changed, False
        return changed

    def close(self) -> None:
        self._consumer.close()

    def _join(self) -> Consumer:
        consumer = self._clients.consumer(_DEFAULTS, {**_OVERRIDES, "group.id": self._group})
        # Revoked and lost partitions are handled alike, because there is nothing to hand over:
        # the next owner loads what is stored and replays from there.
        consumer.subscribe(
            self._topics,
            on_assign=self._on_assign,
            on_revoke=self._on_revoked_or_lost,
            on_lost=self._on_revoked_or_lost,
        )
        return consumer

    def _on_assign(self, consumer: Consumer, partitions: list[TopicPartition]) -> None:
        self.assignment = frozenset(
            Partition(assigned.topic, assigned.partition) for assigned in partitions
        )
        self.group_metadata = consumer.consumer_group_metadata()
        self._assignment_changed = True
        consumer.assign([partition.at(OFFSET_END) for partition in self.assignment])
        consumer.pause(partitions)

    def _on_revoked_or_lost(self, *_: object) -> None:
        self.assignment, self._assignment_changed = frozenset(), True
