"""Frames larger than a Kafka message, as numbered parts."""

from collections.abc import Iterable, Iterator

from streamq.service.cluster.topics import MAX_PAYLOAD


def split(pieces: Iterable[bytes | memoryview]) -> Iterator[bytes]:
    """The same bytes, in parts of `MAX_PAYLOAD` but for the last."""
    part = bytearray()
    for piece in pieces:
        rest = memoryview(piece)
        while len(part) + len(rest) > MAX_PAYLOAD:
            room = MAX_PAYLOAD - len(part)
            yield bytes(part) + rest[:room]
            part, rest = bytearray(), rest[room:]
        part += rest
    yield bytes(part)
