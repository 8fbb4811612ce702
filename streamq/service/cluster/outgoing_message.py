"""Describes a message for one of the internal topics, and hands it to a producer."""

from collections.abc import Mapping
from typing import NamedTuple

from confluent_kafka import Producer


class OutgoingMessage(NamedTuple):
    """A message that has not been produced yet. A value of None makes it a tombstone."""

    topic: str
    partition: int
    key: str | None
    value: bytes | None
    headers: Mapping[str, str] = {}


def send(producer: Producer, message: OutgoingMessage) -> None:
    """Add `message` to the producer's queue. Raises `BufferError` if the queue is full."""
    headers: dict[str, str | bytes | None] = dict(message.headers)
    producer.produce(message.topic, message.value, message.key, message.partition, headers=headers)
