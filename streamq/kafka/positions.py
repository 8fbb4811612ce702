"""Identifies partitions and positions in them, and converts positions to and from JSON."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from confluent_kafka import TopicPartition

from streamq.ingest.source import SourcePosition


class Partition(NamedTuple):
    """A topic's name and a partition number."""

    topic: str
    number: int

    def at(self, offset: int) -> TopicPartition:
        """Return this partition and `offset` as the client library's type."""
        return TopicPartition(self.topic, self.number, offset)

    def __str__(self) -> str:
        return f"{self.topic}[{self.number}]"


class Position(NamedTuple):
    """The next offset to read, and the topic's id, which changes if the topic is recreated."""

    offset: int
    topic_id: str

    def same_topic(self, other: "Position") -> bool:
        """Whether the topic ids match, or either is empty: brokers before Kafka 2.8 have none."""
        return self.topic_id == other.topic_id or not (self.topic_id and other.topic_id)


Positions = Mapping[Partition, Position]


def positions_in(topic: str, positions: Positions) -> Positions:
    """Return the positions that belong to `topic`."""
    return {
        partition: position for partition, position in positions.items() if partition.topic == topic
    }


def furthest(several: Iterable[Positions], ends: Positions) -> Positions:
    """The highest position that any has in each partition, preferring the topics of `ends`."""
    found: dict[Partition, Position] = {}
    for positions in several:
        for partition, position in positions.items():
            end = ends.get(partition, position)
            candidates = position, found.get(partition, position)
            found[partition] = max((one.same_topic(end), one) for one in candidates)[1]
    return found


def write_positions(positions: Positions) -> SourcePosition:
    """Convert to JSON for a checkpoint: a list of [topic, partition, offset, topic id]."""
    return [[*partition, *position] for partition, position in sorted(positions.items())]


def read_positions(stored: SourcePosition) -> Positions:
    """Reverse `write_positions`. None gives no positions. Raises `ValueError` or `TypeError`."""
    positions = {}
    for row in stored or ():
        if list(map(type, row)) != [str, int, int, str]:
            raise ValueError("a position is malformed")
        positions[Partition(*row[:2])] = Position(*row[2:])
    return positions
