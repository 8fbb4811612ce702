"""The offsets topic: how far each input partition has been shuffled, and the cluster's identity.

A group's own offsets expire and can be reset, and either would double events; these cannot.
"""

import hashlib
import json
from collections.abc import Iterator

from confluent_kafka import Message

from streamq.kafka.positions import Partition, Position, Positions
from streamq.service.cluster.outgoing_message import OutgoingMessage
from streamq.state.checkpoint.frames import Frame, FrameWriter, Json


def position_writes(topic: str, places: Positions) -> Iterator[OutgoingMessage]:
    for partition, place in places.items():
        value = FrameWriter().join({"partition": partition, "place": place})
        yield OutgoingMessage(topic, 0, f"place {partition}", value)


def identity_write(topic: str, identity: Json) -> OutgoingMessage:
    """Rivals get different keys, so that compaction keeps the first, which is the one in force."""
    digest = hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()
    return OutgoingMessage(
        topic, 0, f"identity {digest}", FrameWriter().join({"identity": identity})
    )


class OffsetStore:
    """What the topic says, as far as it has been read."""

    def __init__(self) -> None:
        self.identity: Json = None
        self.places: Positions = {}
        """Replaced, never changed."""

    def add(self, message: Message) -> None:
        stored = Frame(message.value() or b"").header
        if "place" in stored:
            self.places = {
                **self.places,
                Partition(*stored["partition"]): Position(*stored["place"]),
            }
        elif self.identity is None:
            self.identity = stored.get("identity")
