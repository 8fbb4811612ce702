"""Splits an encoded checkpoint or summary into parts that each fit in a Kafka message."""

from collections.abc import Iterable, Iterator

from streamq.service.cluster.topics import MAX_PAYLOAD


def split_into_parts(pieces: Iterable[bytes | memoryview]) -> Iterator[bytes]:
    """Yield the bytes of `pieces` in parts of `MAX_PAYLOAD` bytes. The last may be shorter."""
    part = bytearray()
    for piece in pieces:
        rest = memoryview(piece)
        while len(part) + len(rest) > MAX_PAYLOAD:
            room = MAX_PAYLOAD - len(part)
            yield bytes(part) + rest[:room]
            part, rest = bytearray(), rest[room:]
        part += rest
    yield bytes(part)
