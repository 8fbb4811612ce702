"""The interface through which the decoder reads a batch of Kafka messages."""

from typing import Protocol

Headers = list[tuple[str, bytes | None]] | None

SCHEMA_ID_SIZES = {b"\0": 5, b"\1": 17}
"""The size of Confluent's prefix, by its magic byte."""


class MessageBatch(Protocol):
    """Kafka messages, in columns. The methods are called only if a setting needs them."""

    @property
    def values(self) -> list[bytes | None]: ...

    def keys(self) -> list[bytes | None]: ...

    def headers(self) -> list[Headers]: ...

    def timestamps(self) -> list[int]:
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

    def headers(self) -> list[Headers]:
        return self._headers or [None] * len(self.values)

    def timestamps(self) -> list[int]:
        return self._timestamps or [-1] * len(self.values)


def schema_id_size(value: bytes) -> int:
    """Return the size of the Confluent wire format prefix of `value`, or zero if it has none.

    The prefix is the magic byte 0 and a 4-byte schema id, or the magic byte 1 and a 16-byte GUID.
    """
    size = SCHEMA_ID_SIZES.get(value[:1], 0)
    return size if len(value) >= size else 0
