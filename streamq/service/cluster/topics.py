"""A cluster's internal topics: their names and settings, and how they come to exist."""

import threading
import time
from typing import NamedTuple

from confluent_kafka import KafkaError, KafkaException
from confluent_kafka.admin import ConfigResource, ResourceType
from confluent_kafka.cimpl import NewTopic

from streamq.errors import StreamqError
from streamq.kafka.clients import Clients
from streamq.kafka.positions import positions_in
from streamq.kafka.watermarks import MissingTopicError, WatermarkPoller

MAX_PAYLOAD = 512 * 1024
"""Anything larger is split over several messages."""

PRODUCER = {"compression.type": "lz4", "linger.ms": 5}
INTERNAL_READER = {"isolation.level": "read_committed"}

_COMMON = {"max.message.bytes": "1048588", "segment.bytes": str(32 << 20), "segment.ms": "600000"}
_REPLAYED = {
    "cleanup.policy": "delete",
    "retention.ms": str(7 * 86_400_000),
    "retention.bytes": "-1",
}
_COMPACTED = {"cleanup.policy": "compact", "delete.retention.ms": "3600000"}


class Topics(NamedTuple):
    shuffle: str
    checkpoints: str
    summaries: str
    offsets: str

    @staticmethod
    def of(group: str) -> "Topics":
        return Topics(*(f"{group}-{role}" for role in Topics._fields))

    def settings(self, topic: str) -> dict[str, str]:
        return _COMMON | (_REPLAYED if topic == self.shuffle else _COMPACTED)


def open_topics(
    clients: Clients, inputs: WatermarkPoller, stop: threading.Event
) -> tuple[WatermarkPoller, int]:
    """Create whichever topics are missing. Returns their surveyor and the number of shards."""
    topics = Topics.of(clients.group)
    deadline = time.monotonic() + clients.config.connect_timeout
    while True:
        try:
            surveyor = WatermarkPoller(clients, topics, stop)
            break
        except MissingTopicError:
            if time.monotonic() > deadline:
                raise
            _create(clients, inputs, topics)
            stop.wait(0.2)
    shuffle, shards, summaries, _ = (len(positions_in(t, surveyor.latest.ends)) for t in topics)
    if min(shuffle, summaries) < shards:
        raise StreamqError(
            f"{topics.shuffle} and {topics.summaries} need {shards} partitions each, like "
            f"{topics.checkpoints}. Add the missing ones."
        )
    _require_compaction(surveyor, topics)
    return surveyor, shards


def _create(clients: Clients, through: WatermarkPoller, topics: Topics) -> None:
    """Replicas that start together all try, and one wins."""
    wanted = [
        NewTopic(t, 1 if t == topics.offsets else clients.config.shards, config=topics.settings(t))
        for t in topics
    ]
    admin = through.admin  # Its futures need it, and the surveyor may replace its own.
    for topic, future in admin.create_topics(wanted).items():
        try:
            through.wait(future)
        except KafkaException as error:
            if error.args[0].code() != KafkaError.TOPIC_ALREADY_EXISTS:
                raise StreamqError(
                    f'cannot create the topic "{topic}": {clients.describe(error)} '
                    "Grant Create, or create the topics in docs/cluster.md."
                ) from None


def _require_compaction(surveyor: WatermarkPoller, topics: Topics) -> None:
    """With any other policy, retention would one day delete state that is still needed."""
    resources = [ConfigResource(ResourceType.TOPIC, topic) for topic in topics[1:]]
    for resource, future in surveyor.admin.describe_configs(resources).items():
        try:
            policy = surveyor.wait(future)["cleanup.policy"].value
        except KafkaException:
            continue  # Not allowed to look.
        if policy != "compact":
            raise StreamqError(
                f'the topic "{resource.name}" has cleanup.policy={policy}. Set it to compact.'
            )
