"""Partitions, and the position of a reader in each."""

from collections.abc import Mapping
from typing import NamedTuple

from confluent_kafka import TopicPartition

from streamq.ingest.source import SourcePosition


class Partition(NamedTuple):
    topic: str
    number: int

    def at(self, offset: int) -> TopicPartition:
        return TopicPartition(self.topic, self.number, offset)

    def __str__(self) -> str:
        return f"{self.topic}[{self.number}]"


class Position(NamedTuple):
    """The next offset to read, and the topic's id, which changes if the topic is recreated."""

    offset: int
    topic_id: str

    def same_topic(self, other: "Position") -> bool:
        """Brokers before Kafka 2.8 have no topic ids."""
        return self.topic_id == other.topic_id or not (self.topic_id and other.topic_id)


Positions = Mapping[Partition, Position]


def positions_in(topic: str, places: Positions) -> Positions:
    return {partition: place for partition, place in places.items() if partition.topic == topic}


def write_positions(places: Positions) -> SourcePosition:
    return [[*partition, *place] for partition, place in sorted(places.items())]


def read_positions(stored: SourcePosition) -> Positions:
    return {Partition(topic, number): Position(*place) for topic, number, *place in stored or ()}
