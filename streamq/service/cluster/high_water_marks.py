"""Lets a shard count each range of input offsets once, whatever reaches its shuffle partition."""

import json
import uuid
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from streamq.ingest.source import SourceBatch
from streamq.kafka.positions import Positions, read_positions, write_positions

_MAX_OPEN_OFFSETS = 10_000
"""A batch that is still unfinished after this many more messages has lost its writer."""


class BatchPart(NamedTuple):
    """The key of a shuffle message. A shard's share of one batch may take several messages."""

    batch: str
    number: int
    parts: int
    start: Positions
    """Where the batch starts. A partition is absent from it in its first batch."""
    end: Positions
    """Where the batch ends, in each partition that it covers."""

    @staticmethod
    def keys(parts: int, before: Positions, after: Positions) -> Iterator[str]:
        """Yield the keys of a batch that moves the marks from `before` to `after`."""
        end = {p: position for p, position in after.items() if position != before.get(p)}
        start = {p: before[p] for p in end if p in before}
        batch, span = uuid.uuid4().hex, (write_positions(start), write_positions(end))
        return (json.dumps([batch, number, parts, *span]) for number in range(parts))

    @staticmethod
    def read(key: bytes | None) -> "BatchPart | None":
        """Return None if this is no such key."""
        try:
            match json.loads(key or b""):
                case [str(batch), int(number), int(parts), start, end] if 0 <= number < parts:
                    return BatchPart(batch, number, parts, *map(read_positions, (start, end)))
        except (ValueError, TypeError, RecursionError):
            pass
        return None


@dataclass(slots=True)
class _OpenBatch:
    first_part: BatchPart
    first_offset: int
    contents: dict[int, SourceBatch] = field(default_factory=dict)


class HighWaterMarks:
    """How far one shard has counted each input partition."""

    def __init__(self, positions: Positions) -> None:
        self.positions = positions
        self._open: dict[str, _OpenBatch] = {}

    def is_next(self, part: BatchPart) -> bool:
        """False for a repeat, and for a batch after a gap."""
        return all(self.positions.get(p) == part.start.get(p) for p in part.end)

    def add(self, part: BatchPart, offset: int, content: SourceBatch) -> Sequence[SourceBatch]:
        """Take a part that `is_next`. If it completes its batch, move the marks and return it all.

        `offset` is the message's own, in the shuffle topic.
        """
        batch = self._open.setdefault(part.batch, _OpenBatch(part, offset))
        batch.contents[part.number] = content
        if len(batch.contents) < part.parts:
            return ()
        del self._open[part.batch]
        self.positions = {**self.positions, **part.end}
        self._open = {
            name: one
            for name, one in self._open.items()
            if self.is_next(one.first_part) and offset - one.first_offset < _MAX_OPEN_OFFSETS
        }
        return list(batch.contents.values())

    def resume_offset(self, next_offset: int) -> int:
        """Where to read the shuffle topic from after a restart, to get any open batch whole."""
        return min([next_offset, *(one.first_offset for one in self._open.values())])
