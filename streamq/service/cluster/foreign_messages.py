"""Tells our messages in the internal topics from those that another program wrote there.

A foreign message is skipped, logged and counted. Skipping one of our checkpoints or offsets could
lose or double events, so there one sign of ours is enough: our key, or a frame with the right
checksum. If the rest of that message is wrong, its reader raises `DamagedError`. A key of ours
counts even on another's body, because compaction lets that message replace ours.
"""

import logging
import re
from collections import Counter
from collections.abc import Iterable, Iterator

from confluent_kafka import Message

from streamq.kafka.positions import Partition
from streamq.service.cluster.checkpoint_topic import CHECKPOINT_KEY
from streamq.service.cluster.summary_messages import summary_part
from streamq.service.cluster.topics import Topics
from streamq.state.checkpoint.frames import is_intact
from streamq.throttled_log import ThrottledLog

# A frame's magic, or else the version, length and opening of the header that follow it.
_FRAME_START = re.compile(rb'STRQ|.{4}[\x01\x02]\0\0\0.{4}\0{4}\{"', re.DOTALL)
_OFFSETS_KEY = re.compile(rb"place [\w.-]+\[\d+\]|identity [0-9a-f]{64}")


def is_frame(value: bytes) -> bool:
    """Whether it starts as a frame does, even with one byte changed."""
    return bool(_FRAME_START.match(value))


def is_filler(message: Message) -> bool:
    """Replicas of format 1 wrote these empty messages to end a hanging transaction."""
    return message.key() == b"filler" and message.value() is None


def is_ours(message: Message, topics: Topics) -> bool:
    """Return whether a replica may have written `message`, which is in one of `topics`."""
    topic, key = message.topic(), message.key() or b""
    if topic == topics.summaries:
        # Skipping a damaged part is safe: its shard is stale until the next summary.
        return summary_part(message) is not None
    return bool(
        is_intact(message.value() or b"")
        or (topic == topics.checkpoints and CHECKPOINT_KEY.fullmatch(key))
        or (topic == topics.offsets and _OFFSETS_KEY.fullmatch(key))
    )


class ForeignMessageFilter:
    """Removes fillers and foreign messages from what one thread reads."""

    def __init__(self, topics: Topics) -> None:
        self._topics = topics
        self._log = ThrottledLog(logging.getLogger(__name__))
        self._counted_up_to: Counter[Partition] = Counter()
        self.skipped = 0
        """The number of foreign messages. One that is read again is not counted again."""

    def ours(self, messages: Iterable[Message]) -> Iterator[Message]:
        for message in messages:
            if is_ours(message, self._topics):
                yield message
            elif not is_filler(message):
                self.skip(message)

    def skip(self, message: Message) -> None:
        """Log and count a foreign message."""
        partition = Partition(message.topic() or "", message.partition() or 0)
        if (offset := message.offset() or 0) >= self._counted_up_to[partition]:
            self._counted_up_to[partition] = offset + 1
            self.skipped += 1
            self._log.warning(
                partition.topic,
                "Skipped topic %s partition %s offset %s, which is not a message of streamq's. "
                "Let only streamq write to this topic.",
                *(*partition, offset),
            )
