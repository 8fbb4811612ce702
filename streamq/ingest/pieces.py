"""Cuts input into pieces with a bounded number of records.

A record takes some hundred bytes while it is decoded, and as few as two in the input. Each one but
the last is followed by a line ending or, in a JSON list, a comma. Counting those bounds the records
before any is parsed.
"""

from collections.abc import Callable, Iterator

import numpy as np

from streamq.arrays import Bytes
from streamq.ingest.text_column import TextColumn

PIECE_RECORDS = 2**17


def message_pieces(messages: TextColumn) -> Iterator[slice]:
    """Yield consecutive slices of `messages`, which lie in order in their buffer."""
    has_lists = ord("[") in messages.data

    def most_records(start: int, stop: int) -> int:
        text = messages.data[messages.start[start] : messages.end[stop - 1]]
        return stop - start + (_count(text, b",") if has_lists else 0)

    return _halves(0, len(messages), most_records)


def pieces_by_size(messages: TextColumn) -> Iterator[slice]:
    """Like `message_pieces`, for a binary format. Each has up to two megabytes, or one message."""
    return _halves(
        0, len(messages), lambda a, b: int(messages.end[b - 1] - messages.start[a]) // 16
    )


def text_pieces(text: bytes, separators: Callable[[], bytes]) -> Iterator[slice]:
    """Yield consecutive slices of `text`. `separators` gives the bytes that may end a record."""
    data = np.frombuffer(text, np.uint8)
    return _halves(0, len(text), lambda start, stop: _count(data[start:stop], separators()))


def _halves(start: int, stop: int, most_records: Callable[[int, int], int]) -> Iterator[slice]:
    if stop - start <= 1 or most_records(start, stop) <= PIECE_RECORDS:
        yield slice(start, stop)
    else:
        middle = (start + stop) // 2
        yield from _halves(start, middle, most_records)
        yield from _halves(middle, stop, most_records)


def _count(data: Bytes, wanted: bytes) -> int:
    return sum(int(np.count_nonzero(data == byte)) for byte in wanted)
