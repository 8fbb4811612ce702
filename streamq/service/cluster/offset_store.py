"""Writes and reads the messages of the cluster's offsets topic.

The topic stores how far each input partition has been shuffled. A consumer group's committed
offsets are not used for this, because they can expire or be reset, and either would count events
twice.

It also stores the cluster's identity: the settings that all replicas must share.

The word "place" in keys and headers is part of the stored format, and means a position.
"""

import hashlib
import json
from collections.abc import Iterator

from confluent_kafka import Message

from streamq.kafka.positions import Partition, Position, Positions
from streamq.service.cluster.outgoing_message import OutgoingMessage
from streamq.service.cluster.topics import reading_topic
from streamq.state.checkpoint.frames import FrameWriter, Json, open_frame


def position_messages(topic: str, positions: Positions) -> Iterator[OutgoingMessage]:
    """Yield a message for each position, keyed by partition so that compaction keeps the latest."""
    for partition, position in positions.items():
        value = FrameWriter().join({"partition": partition, "place": position})
        yield OutgoingMessage(topic, 0, f"place {partition}", value)


def identity_message(topic: str, identity: Json) -> OutgoingMessage:
    """Return the message that proposes `identity` for the cluster.

    The first identity in the topic is the one in force. Different identities get different keys, so
    that compaction never replaces the first with a later one.
    """
    digest = hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()
    return OutgoingMessage(
        topic, 0, f"identity {digest}", FrameWriter().join({"identity": identity})
    )


class OffsetStore:
    """The contents of the offsets topic, as far as it has been read."""

    def __init__(self) -> None:
        self.identity: Json = None
        """The first identity in the topic, or None if none has been read."""
        self.positions: Positions = {}
        """How far each input partition has been shuffled. The mapping is replaced and never
        modified, so other threads can read it."""

    def add(self, message: Message) -> None:
        """Apply the topic's next message. Raises `DamagedError`."""
        with reading_topic(message.topic() or "", 0), open_frame(message.value() or b"") as frame:
            stored = frame.header
            if "place" in stored:
                self.positions = {
                    **self.positions,
                    Partition(*stored["partition"]): Position(*stored["place"]),
                }
            elif self.identity is None:
                self.identity = stored.get("identity")
