"""Names, creates and checks the four internal topics of a cluster."""

import logging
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
from streamq.kafka.watermarks import CLUSTER_TOPICS, MissingTopicError, WatermarkPoller
from streamq.state.checkpoint.frames import naming_damage

MAX_PAYLOAD = 512 * 1024
"""The most bytes in one message value. Anything larger is split over several messages."""

PRODUCER_DEFAULTS = {"compression.type": "lz4", "linger.ms": 5}
INTERNAL_READER_OVERRIDES = {"isolation.level": "read_committed"}
"""Topics of format 1 may hold aborted transactions."""

_COMMON_SETTINGS = {"max.message.bytes": "1048588"}
_SHUFFLE_SETTINGS = {
    "cleanup.policy": "delete",
    "retention.ms": str(7 * 86_400_000),
    "retention.bytes": "-1",
}
_COMPACTED_SETTINGS = {"cleanup.policy": "compact"}
# Kafka never compacts a partition's newest segment, so small segments leave a starting replica less
# to read. Counts do not depend on them, and managed services limit them, so these are tried in
# turn. Confluent Cloud's minimum is 50 MiB, and MSK Serverless allows neither setting.
_SEGMENT_SETTINGS: tuple[dict[str, str], ...] = (
    {"segment.bytes": str(32 << 20), "segment.ms": "600000"},
    {"segment.bytes": str(50 << 20), "segment.ms": "600000"},
    {"segment.bytes": str(50 << 20)},
    {},
)

_log = logging.getLogger(__name__)


class Topics(NamedTuple):
    """The names of the internal topics, each of the form "<group>-<field name>"."""

    shuffle: str
    checkpoints: str
    summaries: str
    offsets: str

    @staticmethod
    def of(group: str) -> "Topics":
        return Topics(*(f"{group}-{role}" for role in CLUSTER_TOPICS))

    def settings(self, topic: str) -> dict[str, str]:
        """Return the topic-level configuration that `topic` needs."""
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
    try:
        return poller, _checked_shards(poller, topics)
    except BaseException:
        poller.close()
        raise


def _checked_shards(poller: WatermarkPoller, topics: Topics) -> int:
    shuffle, shards, summaries, _ = (len(positions_in(t, poller.latest.ends)) for t in topics)
    if min(shuffle, summaries) < shards:
        raise StreamqError(
            f"{topics.shuffle} and {topics.summaries} need {shards} partitions each, like "
            f"{topics.checkpoints}. Add the missing ones."
        )
    _require_compaction(poller, topics)
    return shards


def _create_topics(clients: Clients, poller: WatermarkPoller, topics: Topics) -> None:
    """Create the topics, each with the first segment settings that the brokers accept."""
    refused: dict[str, str] = {}
    for segment_settings in _SEGMENT_SETTINGS:
        settings = {topic: topics.settings(topic) | segment_settings for topic in refused or topics}
        previous, refused = refused, _try_to_create(clients, poller, topics, settings)
        if previous and not refused:
            _log.info(
                "The brokers refused small segments for the internal topics, so replicas may take "
                "longer to start: %s",
                next(iter(previous.values())),
            )
        if not refused:
            return
    topic, problem = next(iter(refused.items()))
    needed = ", ".join(map("=".join, topics.settings(topic).items()))
    raise StreamqError(
        f'cannot create the topic "{topic}": {problem} Grant Create, or create the topics in '
        f"docs/how-to/cluster.md. This one needs only {needed}."
    )


def _try_to_create(
    clients: Clients, poller: WatermarkPoller, topics: Topics, settings: dict[str, dict[str, str]]
) -> dict[str, str]:
    """Create the topics in `settings`, and return the error of each that was refused.

    Replicas that start together all try, so a topic that exists is no error.
    """
    new_topics = [
        NewTopic(topic, 1 if topic == topics.offsets else clients.config.shards, config=config)
        for topic, config in settings.items()
    ]
    # Hold a reference: the futures need this client alive, and the poller may replace its own.
    admin = poller.admin
    refused = {}
    for topic, future in admin.create_topics(new_topics).items():
        try:
            poller.wait(future)
        except KafkaException as error:
            if error.args[0].code() != KafkaError.TOPIC_ALREADY_EXISTS:
                refused[topic] = clients.describe(error)
    return refused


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
