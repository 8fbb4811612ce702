"""A message for one of the internal topics."""

from collections.abc import Mapping
from typing import NamedTuple

from confluent_kafka import Producer


class OutgoingMessage(NamedTuple):
    topic: str
    partition: int
    key: str | None
    value: bytes | None
    headers: Mapping[str, str] = {}


def send(producer: Producer, write: OutgoingMessage) -> None:
    """Raises `BufferError` while the producer's queue is full."""
    headers: dict[str, str | bytes | None] = dict(write.headers)
    producer.produce(write.topic, write.value, write.key, write.partition, headers=headers)
