"""Divides work into batches of bounded size."""

from collections.abc import Iterator, Sequence
from typing import TypeVar

_Item = TypeVar("_Item")


def in_batches(
    items: Sequence[_Item], sizes: Sequence[int], most: int
) -> Iterator[Sequence[_Item]]:
    """Divide `items` into consecutive batches whose `sizes` add up to at most `most`.

    An item that is larger than that makes a batch by itself.
    """
    start = total = 0
    for stop, size in enumerate(sizes):
        if total + size > most and stop > start:
            yield items[start:stop]
            start, total = stop, 0
        total += size
    if items:
        yield items[start:]
