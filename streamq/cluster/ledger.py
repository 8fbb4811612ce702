"""The offsets topic: how far each input partition has been shuffled, and the cluster's identity.

A group's own offsets expire and can be reset, and either would double events; these cannot.
"""

import hashlib
import json
from collections.abc import Iterator

from confluent_kafka import Message

from streamq.cluster.writes import Write
from streamq.kafka.survey import Partition, Place, Places
from streamq.store.frames import Frame, FrameWriter, Json


def place_writes(topic: str, places: Places) -> Iterator[Write]:
    for partition, place in places.items():
        value = FrameWriter().join({"partition": partition, "place": place})
        yield Write(topic, 0, f"place {partition}", value)


def identity_write(topic: str, identity: Json) -> Write:
    """Rivals get different keys, so that compaction keeps the first, which is the one in force."""
    digest = hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()
    return Write(topic, 0, f"identity {digest}", FrameWriter().join({"identity": identity}))


class Ledger:
    """What the topic says, as far as it has been read."""

    def __init__(self) -> None:
        self.identity: Json = None
        self.places: Places = {}
        """Replaced, never changed."""

    def add(self, message: Message) -> None:
        stored = Frame(message.value() or b"").header
        if "place" in stored:
            self.places = {**self.places, Partition(*stored["partition"]): Place(*stored["place"])}
        elif self.identity is None:
            self.identity = stored.get("identity")
