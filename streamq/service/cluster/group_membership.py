"""Membership of a consumer group, by a consumer that reads nothing.

`consume()` can return messages of partitions that were revoked during the call. Here the data
comes through another client, and ownership changes only in `poll`, between batches.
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
    "topic.metadata.refresh.interval.ms": 5000,  # How soon new partitions are handed out.
}
# An eager protocol announces every generation, so `generation` is never behind the assignment.
_FIXED = {
    "group.protocol": "classic",
    "partition.assignment.strategy": "roundrobin",
    "auto.offset.reset": "latest",
}


class GroupMembership:
    def __init__(
        self, clients: Clients, group: str, topics: Sequence[str], surveyor: WatermarkPoller
    ) -> None:
        self._clients = clients
        self._group = group
        self._topics = list(topics)
        self._checkup = ConnectionWatchdog(surveyor)
        self._changed = False
        self.owned: frozenset[Partition] = frozenset()
        self.generation: object = None
        """Proof of ownership for a transaction; the broker refuses it once it is out of date."""
        self._consumer = self._join()

    def poll(self, timeout: float = 0) -> bool:
        """Whether ownership has changed since the last call."""
        if self._checkup.finds_lost(self._consumer):
            self._consumer.close()
            self._removed()
            self._consumer = self._join()
        message = self._consumer.poll(timeout)
        if message is not None and (error := message.error()):
            if error.fatal():
                raise StreamqError(f"Kafka: {self._clients.describe(error)}")
            if error.code() == KafkaError.GROUP_AUTHORIZATION_FAILED:
                raise StreamqError(f'not allowed to join the group "{self._group}". Grant Read.')
            self._clients.warn(error)  # After a max-poll error, polling again rejoins.
        changed, self._changed = self._changed, False
        return changed

    def close(self) -> None:
        self._consumer.close()

    def _join(self) -> Consumer:
        consumer = self._clients.consumer(_DEFAULTS, {**_FIXED, "group.id": self._group})
        # Revoked or lost, there is nothing to hand over: the next owner loads and replays.
        consumer.subscribe(
            self._topics, on_assign=self._assigned, on_revoke=self._removed, on_lost=self._removed
        )
        return consumer

    def _assigned(self, consumer: Consumer, partitions: list[TopicPartition]) -> None:
        self.owned = frozenset(Partition(at.topic, at.partition) for at in partitions)
        self.generation = consumer.consumer_group_metadata()
        self._changed = True
        consumer.assign([partition.at(OFFSET_END) for partition in self.owned])
        consumer.pause(partitions)

    def _removed(self, *_: object) -> None:
        self.owned, self._changed = frozenset(), True
