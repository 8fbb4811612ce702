"""Presents polled messages as the columns that the decoder reads.

The columns are built with `map`, which keeps the loop over the messages in C.
"""

from bisect import bisect_right
from collections.abc import Sequence
from operator import itemgetter
from typing import NamedTuple

import numpy as np
from confluent_kafka import Message

from streamq.arrays import Ints
from streamq.ingest.messages import EnvelopeColumns, Headers, header_values
from streamq.kafka.headers import read_headers, read_headers_of_each
from streamq.kafka.positions import Partition, Positions

_HEADERS_AT_ONCE = 100  # Few enough messages that their headers are freed from the CPU cache.


class MessageOrigin(NamedTuple):
    """The partition and offset that a message was read from."""

    partition: Partition
    offset: int


class MessageCopy(NamedTuple):
    """What a dead letter needs of a message."""

    origin: MessageOrigin
    key: bytes | None
    value: bytes | None
    headers: Headers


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


class _Dropped(NamedTuple):
    """What is left of a batch of consecutive messages whose objects were freed."""

    first: MessageOrigin
    keys: list[bytes | None] | None
    """If the messages have no headers and may be needed again."""


class PolledMessages:
    """The messages of one poll, added one `consume()` batch at a time.

    A message object is far cheaper to read and free while it is still in the CPU cache. So the
    values and the `wanted` columns are taken at once, and where possible the object is dropped.
    Any other column needs the objects, and can be read only if `add` was never given `first`.
    `message` needs that too, or else `restorable`.
    """

    def __init__(self, wanted: EnvelopeColumns | None = None, *, restorable: bool = False) -> None:
        self.values: list[bytes | None] = []
        self._wanted, self._restorable = wanted or EnvelopeColumns(), restorable
        self._keys: list[bytes | None] = []
        self._timestamps: list[Ints] = []
        self._named: dict[str, list[bytes | None]] = {n: [] for n in self._wanted.header_names}
        self._first_rows: list[int] = []
        self._batches: list[Sequence[Message] | _Dropped] = []

    def add(self, messages: list[Message], first: MessageOrigin | None = None) -> None:
        """Append a batch of messages.

        If their offsets are consecutive, pass the origin of the first as `first`. The message
        objects may then be freed, by emptying `messages`.
        """
        self._first_rows.append(len(self.values))
        self.values += map(Message.value, messages)
        if self._wanted.keys:
            self._keys += map(Message.key, messages)
        if self._wanted.timestamps:
            self._timestamps.append(_timestamps(messages))
        # Copying out headers costs more than keeping the objects does.
        if not first or (self._restorable and _have_headers(messages)):
            self._batches.append(messages)
            self._add_named_headers(messages)
            return
        keys = list(map(Message.key, messages)) if self._restorable else None
        self._batches.append(_Dropped(first, keys))
        while self._named and messages:
            self._add_named_headers(messages[:_HEADERS_AT_ONCE])
            del messages[:_HEADERS_AT_ONCE]
        messages.clear()

    def origin(self, row: int) -> MessageOrigin:
        """Return the partition and offset of the message whose value is `values[row]`."""
        batch, index = self._find(row)
        if isinstance(batch, _Dropped):
            return MessageOrigin(batch.first.partition, batch.first.offset + index)
        message = batch[index]
        partition = Partition(message.topic() or "", message.partition() or 0)
        return MessageOrigin(partition, message.offset() or 0)

    def message(self, row: int) -> MessageCopy:
        """Return the message whose value is `values[row]`."""
        batch, index = self._find(row)
        if isinstance(batch, _Dropped):
            assert batch.keys is not None, "these messages were not kept"
            key, headers = batch.keys[index], None
        else:
            key, headers = batch[index].key(), read_headers(batch[index])
        return MessageCopy(self.origin(row), key, self.values[row], headers)

    def keys(self) -> list[bytes | None]:
        return self._keys if self._wanted.keys else list(map(Message.key, self._messages()))

    def headers(self) -> list[Headers]:
        return read_headers_of_each(self._messages())

    def header(self, name: str) -> list[bytes | None]:
        return self._named[name] if name in self._named else header_values(self.headers(), name)

    def timestamps(self) -> Ints:
        if self._timestamps:
            return np.concatenate(self._timestamps)
        return _timestamps(self._messages())

    def _add_named_headers(self, messages: Sequence[Message]) -> None:
        headers = read_headers_of_each(messages) if self._named else []
        for name, values in self._named.items():
            values.extend(header_values(headers, name))

    def _find(self, row: int) -> tuple[Sequence[Message] | _Dropped, int]:
        """Return the batch that has `row`, and the row's index in it."""
        number = bisect_right(self._first_rows, row) - 1
        return self._batches[number], row - self._first_rows[number]

    def _messages(self) -> list[Message]:
        kept: list[Message] = []
        for batch in self._batches:
            assert not isinstance(batch, _Dropped), "these messages were not kept"
            kept += batch
        return kept


def _have_headers(messages: Sequence[Message]) -> bool:
    """Whether any message has a header. If so, the first one usually does."""
    return any(read_headers_of_each(messages[:1])) or any(read_headers_of_each(messages))


def _timestamps(messages: Sequence[Message]) -> Ints:
    times = map(itemgetter(1), map(Message.timestamp, messages))
    return np.fromiter(times, np.int64, len(messages))
