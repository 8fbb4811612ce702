"""Polled messages as the columns that the decoder reads. `map` keeps the loops in C."""

from bisect import bisect_right
from collections.abc import Sequence
from operator import itemgetter
from typing import Any, NamedTuple

from confluent_kafka import Message

from streamq.kafka.positions import Partition, Positions


class Origin(NamedTuple):
    partition: Partition
    offset: int


def first_of_run(before: Positions, after: Positions, count: int) -> Origin | None:
    """Where `count` messages began, if the places show that they were consecutive offsets."""
    moved = [partition for partition, place in after.items() if place != before.get(partition)]
    if len(moved) != 1 or not (start := before.get(moved[0])):
        return None
    consecutive = after[moved[0]] == start._replace(offset=start.offset + count)
    return Origin(moved[0], start.offset) if consecutive else None


class PolledMessages:
    """Gathered in lots. A message is far cheaper to free while it is still in the cache."""

    def __init__(self) -> None:
        self.values: list[bytes | None] = []
        self._starts: list[int] = []
        self._lots: list[Sequence[Message] | Origin] = []

    def add(self, messages: Sequence[Message], first: Origin | None = None) -> None:
        """Given the `first` of a run, it keeps only their values and origins."""
        self._starts.append(len(self.values))
        self._lots.append(first or messages)
        self.values += map(Message.value, messages)

    def origin(self, row: int) -> Origin:
        number = bisect_right(self._starts, row) - 1
        lot, at = self._lots[number], row - self._starts[number]
        if isinstance(lot, Origin):
            return Origin(lot.partition, lot.offset + at)
        message = lot[at]
        partition = Partition(message.topic() or "", message.partition() or 0)
        return Origin(partition, message.offset() or 0)

    def messages(self) -> list[Message]:
        kept: list[Message] = []
        for lot in self._lots:
            assert not isinstance(lot, Origin), "these messages were not kept"
            kept += lot
        return kept

    def keys(self) -> list[bytes | None]:
        return list(map(Message.key, self.messages()))

    def headers(self) -> list[Any]:
        return list(map(Message.headers, self.messages()))

    def timestamps(self) -> list[int]:
        return list(map(itemgetter(1), map(Message.timestamp, self.messages())))
