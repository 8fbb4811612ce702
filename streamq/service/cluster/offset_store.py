"""Writes and reads the messages of the cluster's offsets topic.

The topic stores the cluster's identity: the settings that all replicas must share.

Replicas of format 1 also stored there how far each input partition had been shuffled, under the
word "place". A partition that has no high-water mark yet is read from that position.
"""

import hashlib
import json

from confluent_kafka import Message

from streamq.kafka.positions import Partition, Position, Positions
from streamq.service.cluster.outgoing_message import OutgoingMessage
from streamq.service.cluster.topics import reading_topic
from streamq.state.checkpoint.frames import FrameWriter, Json, open_frame


def upgrade_message(topic: str) -> OutgoingMessage:
    """Return a message that stops any replica of format 1, since it cannot read it.

    Such a replica reads this topic to its end before it shuffles, so it cannot double any event.
    """
    return OutgoingMessage(topic, 0, "upgraded", FrameWriter().join({"upgraded": True}))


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
        """How far format 1 shuffled each input partition. The mapping is replaced and never
        modified, so other threads can read it."""
        self.is_upgraded = False

    def add(self, message: Message) -> None:
        """Apply the topic's next message. Raises `DamagedError`."""
        with reading_topic(message.topic() or "", 0), open_frame(message.value() or b"") as frame:
            stored = frame.header
            if "place" in stored:
                self.positions = {
                    **self.positions,
                    Partition(*stored["partition"]): Position(*stored["place"]),
                }
            elif "upgraded" in stored:
                self.is_upgraded = True
            elif self.identity is None:
                self.identity = stored.get("identity")
