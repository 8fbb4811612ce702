"""Presents polled messages as the columns that the decoder reads.

The columns are built with `map`, which keeps the loop over the messages in C.
"""

from bisect import bisect_right
from collections.abc import Sequence
from operator import itemgetter
from typing import NamedTuple

from confluent_kafka import Message

from streamq.ingest.messages import Headers
from streamq.kafka.headers import read_headers
from streamq.kafka.positions import Partition, Positions


class MessageOrigin(NamedTuple):
    """The partition and offset that a message was read from."""

    partition: Partition
    offset: int


def origin_if_consecutive(before: Positions, after: Positions, count: int) -> MessageOrigin | None:
    """Return the origin of the first of `count` messages if they were consecutive, or else None.

    `before` and `after` are the reader's positions around the call that returned the messages. The
    messages were consecutive if exactly one partition's position moved, by exactly `count`.
    """
    moved = [
        partition for partition, position in after.items() if position != before.get(partition)
    ]
    if len(moved) != 1 or not (start := before.get(moved[0])):
        return None
    consecutive = after[moved[0]] == start._replace(offset=start.offset + count)
    return MessageOrigin(moved[0], start.offset) if consecutive else None


class PolledMessages:
    """The messages of one poll, added one `consume()` batch at a time.

    A message object is far cheaper to free while it is still in the CPU cache, so where possible
    only its value is kept. `messages`, `keys`, `headers` and `timestamps` need the objects, and
    work only if `add` was never given `first`.
    """

    def __init__(self) -> None:
        self.values: list[bytes | None] = []
        self._first_rows: list[int] = []
        self._batches: list[Sequence[Message] | MessageOrigin] = []

    def add(self, messages: Sequence[Message], first: MessageOrigin | None = None) -> None:
        """Append a batch of messages.

        If their offsets are consecutive, pass the origin of the first as `first`. Only their values
        and that origin are then kept, and the message objects can be freed.
        """
        self._first_rows.append(len(self.values))
        self._batches.append(first or messages)
        self.values += map(Message.value, messages)

    def origin(self, row: int) -> MessageOrigin:
        """Return the partition and offset of the message whose value is `values[row]`."""
        number = bisect_right(self._first_rows, row) - 1
        batch, index = self._batches[number], row - self._first_rows[number]
        if isinstance(batch, MessageOrigin):
            return MessageOrigin(batch.partition, batch.offset + index)
        message = batch[index]
        partition = Partition(message.topic() or "", message.partition() or 0)
        return MessageOrigin(partition, message.offset() or 0)

    def messages(self) -> list[Message]:
        kept: list[Message] = []
        for batch in self._batches:
            assert not isinstance(batch, MessageOrigin), "these messages were not kept"
            kept += batch
        return kept

    def keys(self) -> list[bytes | None]:
        return list(map(Message.key, self.messages()))

    def headers(self) -> list[Headers]:
        return list(map(read_headers, self.messages()))

    def timestamps(self) -> list[int]:
        return list(map(itemgetter(1), map(Message.timestamp, self.messages())))
