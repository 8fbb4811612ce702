"""Names, creates and checks the four internal topics of a cluster."""

import threading
import time
from contextlib import AbstractContextManager
from typing import NamedTuple

from confluent_kafka import KafkaError, KafkaException
from confluent_kafka.admin import ConfigResource, ResourceType
from confluent_kafka.cimpl import NewTopic

from streamq.errors import StreamqError
from streamq.kafka.clients import Clients
from streamq.kafka.positions import positions_in
from streamq.kafka.watermarks import MissingTopicError, WatermarkPoller
from streamq.state.checkpoint.frames import naming_damage

MAX_PAYLOAD = 512 * 1024
"""The most bytes in one message value. Anything larger is split over several messages."""

PRODUCER_DEFAULTS = {"compression.type": "lz4", "linger.ms": 5}
INTERNAL_READER_OVERRIDES = {"isolation.level": "read_committed"}

_COMMON_SETTINGS = {
    "max.message.bytes": "1048588",
    "segment.bytes": str(32 << 20),
    "segment.ms": "600000",
}
_SHUFFLE_SETTINGS = {
    "cleanup.policy": "delete",
    "retention.ms": str(7 * 86_400_000),
    "retention.bytes": "-1",
}
_COMPACTED_SETTINGS = {"cleanup.policy": "compact", "delete.retention.ms": "3600000"}


class Topics(NamedTuple):
    """The names of the internal topics, each of the form "<group>-<field name>"."""

    shuffle: str
    checkpoints: str
    summaries: str
    offsets: str

    @staticmethod
    def of(group: str) -> "Topics":
        return Topics(*(f"{group}-{role}" for role in Topics._fields))

    def settings(self, topic: str) -> dict[str, str]:
        """Return the topic-level configuration to create `topic` with."""
        return _COMMON_SETTINGS | (
            _SHUFFLE_SETTINGS if topic == self.shuffle else _COMPACTED_SETTINGS
        )


def open_topics(
    clients: Clients, input_poller: WatermarkPoller, stop: threading.Event
) -> tuple[WatermarkPoller, int]:
    """Create any missing internal topics, and check their partitions and cleanup policy.

    Returns a watermark poller for them, not yet started, and the number of shards.
    """
    topics = Topics.of(clients.group)
    deadline = time.monotonic() + clients.config.connect_timeout
    while True:
        try:
            poller = WatermarkPoller(clients, topics, stop)
            break
        except MissingTopicError:
            if time.monotonic() > deadline:
                raise
            _create_topics(clients, input_poller, topics)
            stop.wait(0.2)
    shuffle, shards, summaries, _ = (len(positions_in(t, poller.latest.ends)) for t in topics)
    if min(shuffle, summaries) < shards:
        raise StreamqError(
            f"{topics.shuffle} and {topics.summaries} need {shards} partitions each, like "
            f"{topics.checkpoints}. Add the missing ones."
        )
    _require_compaction(poller, topics)
    return poller, shards


def _create_topics(clients: Clients, poller: WatermarkPoller, topics: Topics) -> None:
    """Create the topics. Replicas that start together all try, so one that exists is no error."""
    new_topics = [
        NewTopic(t, 1 if t == topics.offsets else clients.config.shards, config=topics.settings(t))
        for t in topics
    ]
    # Hold a reference: the futures need this client alive, and the poller may replace its own.
    admin = poller.admin
    for topic, future in admin.create_topics(new_topics).items():
        try:
            poller.wait(future)
        except KafkaException as error:
            if error.args[0].code() != KafkaError.TOPIC_ALREADY_EXISTS:
                raise StreamqError(
                    f'cannot create the topic "{topic}": {clients.describe(error)} '
                    "Grant Create, or create the topics in docs/how-to/cluster.md."
                ) from None


def _require_compaction(poller: WatermarkPoller, topics: Topics) -> None:
    """Require `cleanup.policy=compact` on every internal topic except the shuffle topic.

    With any other policy, retention would eventually delete state that is still needed.
    """
    resources = [ConfigResource(ResourceType.TOPIC, topic) for topic in topics[1:]]
    for resource, future in poller.admin.describe_configs(resources).items():
        try:
            policy = poller.wait(future)["cleanup.policy"].value
        except KafkaException:
            continue  # The DescribeConfigs ACL is optional, so skip the check.
        if policy != "compact":
            raise StreamqError(
                f'the topic "{resource.name}" has cleanup.policy={policy}. Set it to compact.'
            )


def reading_topic(topic: str, partition: int) -> AbstractContextManager[None]:
    """Name an internal topic's partition in any `DamagedError`."""
    advice = "Pass another --group to count again from the input"
    return naming_damage(f"the data in {topic}[{partition}]", advice)
