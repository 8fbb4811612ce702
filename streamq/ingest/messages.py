"""The interface through which the decoder reads a batch of Kafka messages."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from streamq.arrays import Ints

Headers = list[tuple[str, bytes | None]] | None

SCHEMA_ID_SIZES = {b"\0": 5, b"\1": 17}
"""The size of Confluent's prefix, by its magic byte."""


class EnvelopeColumns(NamedTuple):
    """Which methods of a `MessageBatch` will be called."""

    keys: bool = False
    timestamps: bool = False
    header_names: tuple[str, ...] = ()


class MessageBatch(Protocol):
    """Kafka messages, in columns. The methods are called only if a setting needs them."""

    @property
    def values(self) -> list[bytes | None]: ...

    def keys(self) -> list[bytes | None]: ...

    def header(self, name: str) -> list[bytes | None]:
        """Return the value of each message's last header called `name`."""

    def timestamps(self) -> Ints:
        """Return each message's time in epoch milliseconds, or -1 if it has none."""


class Messages:
    """A `MessageBatch` held in lists."""

    def __init__(
        self,
        values: list[bytes | None],
        *,
        keys: list[bytes | None] | None = None,
        headers: list[Headers] | None = None,
        timestamps: list[int] | None = None,
    ) -> None:
        self.values = values
        self._keys, self._headers, self._timestamps = keys, headers, timestamps

    def keys(self) -> list[bytes | None]:
        return self._keys or [None] * len(self.values)

    def header(self, name: str) -> list[bytes | None]:
        return header_values(self._headers or [None] * len(self.values), name)

    def timestamps(self) -> Ints:
        return np.array(self._timestamps or [-1] * len(self.values), np.int64)


def header_values(headers: Sequence[Headers], name: str) -> list[bytes | None]:
    """Return the value of the last header called `name`, in each message's `headers`."""
    if not any(headers):
        return [None] * len(headers)
    values = []
    for pairs in headers:
        found = None
        for key, value in pairs or ():
            if key == name:
                found = value
        values.append(found)
    return values


def schema_id_size(value: bytes) -> int:
    """Return the size of the Confluent wire format prefix of `value`, or zero if it has none.

    The prefix is the magic byte 0 and a 4-byte schema id, or the magic byte 1 and a 16-byte GUID.
    """
    size = SCHEMA_ID_SIZES.get(value[:1], 0)
    return size if len(value) >= size else 0
