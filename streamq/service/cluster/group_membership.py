"""Joins a consumer group only to be assigned partitions, with a consumer that reads nothing.

A subscribed consumer's `consume()` can return messages from partitions that were revoked during the
call. To avoid that, the messages are read through a separate client, and the assignment changes
only in `GroupMembership.poll`, which is called between batches.
"""

import time

from confluent_kafka import OFFSET_END, Consumer, KafkaError, TopicPartition

from streamq.errors import StreamqError
from streamq.kafka.clients import Clients
from streamq.kafka.positions import Partition, Positions
from streamq.kafka.watchdog import ConnectionWatchdog
from streamq.kafka.watermarks import WatermarkPoller

_DEFAULTS = {
    "session.timeout.ms": 10_000,
    "heartbeat.interval.ms": 500,
    "topic.metadata.refresh.interval.ms": 5000,  # How soon new partitions get assigned.
}
# This assignor moves as few partitions as it can. Replicas that write in transactions use another,
# so the brokers never let both kinds into one group.
_OVERRIDES = {
    "group.protocol": "classic",
    "partition.assignment.strategy": "cooperative-sticky",
    "auto.offset.reset": "latest",
}
_COMMIT_SECONDS = 5.0


class GroupMembership:
    """Tracks this replica's partitions of `topic`, or else of all the topics of `poller`."""

    def __init__(
        self, clients: Clients, group: str, poller: WatermarkPoller, topic: str | None = None
    ) -> None:
        self._clients = clients
        self._group = group
        self._poller = poller
        self._topic = topic
        self._watchdog = ConnectionWatchdog(poller)
        self._next_commit_at = 0.0
        self._subscribed: list[str] = []
        self.assignment: frozenset[Partition] = frozenset()
        self._connect()

    def poll(self, timeout: float = 0) -> bool:
        """Serve any rebalance, and return whether the assignment has changed."""
        before = self.assignment
        if self._watchdog.is_client_lost(self._consumer):
            self._consumer.close()
            self.assignment = frozenset()
            self._connect()
        if (topics := [self._topic] if self._topic else self._poller.topics) != self._subscribed:
            self._subscribed = topics
            self._consumer.subscribe(
                topics, on_assign=self._on_assign, on_revoke=self._on_gone, on_lost=self._on_gone
            )
        message = self._consumer.poll(timeout)
        if message is not None and (error := message.error()):
            if error.fatal():
                raise StreamqError(f"Kafka: {self._clients.describe(error)}")
            if error.code() == KafkaError.GROUP_AUTHORIZATION_FAILED:
                raise StreamqError(f'not allowed to join the group "{self._group}". Grant Read.')
            # If `max.poll.interval.ms` was exceeded, the next poll rejoins the group.
            self._clients.warn(error)
        return self.assignment != before

    def commit_if_due(self, positions: Positions) -> None:
        """Commit for lag tools, in the background. Not in an outage, since `close` would wait."""
        now = time.monotonic()
        if positions and self._next_commit_at <= now < self._poller.latest.requested_at + 2:
            self._next_commit_at = now + _COMMIT_SECONDS
            offsets = [partition.at(position.offset) for partition, position in positions.items()]
            self._consumer.commit(offsets=offsets, asynchronous=True)

    def close(self) -> None:
        self._consumer.close()

    def _connect(self) -> None:
        self._consumer = self._clients.consumer(_DEFAULTS, {**_OVERRIDES, "group.id": self._group})
        self._subscribed = []

    def _on_assign(self, consumer: Consumer, partitions: list[TopicPartition]) -> None:
        added = {Partition(assigned.topic, assigned.partition) for assigned in partitions}
        self.assignment |= added
        consumer.incremental_assign([partition.at(OFFSET_END) for partition in added])
        consumer.pause(partitions)

    def _on_gone(self, _: Consumer, partitions: list[TopicPartition]) -> None:
        """There is nothing to hand over: the next owner starts from what is stored."""
        self.assignment -= {Partition(gone.topic, gone.partition) for gone in partitions}
