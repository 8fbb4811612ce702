"""Splits CSV text into rows and fields."""

import numpy as np

from streamq._kernels.constants import TOO_LARGE, WRONG_COLUMNS, RejectCodes
from streamq._kernels.decorators import inline, kernel
from streamq.arrays import Bools, Bytes, Ints

MAX_FIELD_LINES = 1000
"""A quote that stays open for more lines than this is an ordinary character."""
_QUOTE, _NEWLINE = b'"\n'
_LITERAL, _UNDECIDED = -1, -2


@kernel
def split_rows(
    data: Bytes,
    delimiter: int,
    slots: Ints,
    width: int,
    max_bytes: int,
    final: bool,
    spans: Ints,
    doubled: Bools,
) -> tuple[Ints, RejectCodes, int]:
    """Fill in the trimmed cells of each row that is not blank. `data` ends in a newline.

    Gives each row's first line and fault, and the bytes used. A row of several lines that turns
    out to be bad costs only its first line, since the cause may be a stray quote.
    """
    lines, faults = np.empty(spans.shape[2], np.int64), np.empty(spans.shape[2], np.uint8)
    count = line = at = 0
    while at < len(data):
        first, cells, filled, breaks = at, 0, 0, 0
        ended = False
        while not ended:
            while data[np.uint64(at)] == 32:
                at += 1
            left, right, quotes = at, _LITERAL, False
            if data[np.uint64(at)] == _QUOTE:
                right, after, inside, quotes = _closing_quote(data, at + 1, delimiter)
                if right == _UNDECIDED and not final and len(data) - first <= max_bytes:
                    return lines[:count], faults[:count], first
                if right >= 0:
                    left, at, breaks = left + 1, after, breaks + inside
            if right < 0:
                while data[np.uint64(at)] != delimiter and data[np.uint64(at)] != _NEWLINE:
                    at += 1
                right, quotes = at, False
            left, right = _trimmed(data, left, right)
            slot = slots[cells] if cells < len(slots) else -1
            if slot >= 0:
                spans[slot, 0, count], spans[slot, 1, count] = left, right
                doubled[slot, count] = quotes
            cells, at = cells + 1, at + 1
            filled = cells if left < right else filled
            ended = data[np.uint64(at - 1)] == _NEWLINE
        lines[count] = line
        faults[count] = WRONG_COLUMNS if cells < len(slots) or filled > width else 0
        if at - first - 1 > max_bytes:
            faults[count] = TOO_LARGE
        if faults[count]:
            for slot in range(len(spans)):
                spans[slot, 0, count] = spans[slot, 1, count] = doubled[slot, count] = False
            at, breaks = first + 1, 0
            while data[at - 1] != _NEWLINE:
                at += 1
        count += filled > 0
        line += breaks + 1
    return lines[:count], faults[:count], at


@inline
def _trimmed(data: Bytes, left: int, right: int) -> tuple[int, int]:
    while left < right and data[np.uint64(right - 1)] <= 32:
        right -= 1
    while left < right and data[np.uint64(left)] <= 32:
        left += 1
    return left, right


@inline
def _closing_quote(data: Bytes, at: int, delimiter: int) -> tuple[int, int, int, bool]:
    """Where a quoted cell closes and ends, its line breaks, and whether it has doubled quotes."""
    breaks, quotes = 0, False
    while at < len(data):
        if data[at] == _QUOTE:
            if data[at + 1] != _QUOTE:
                after = at + 1
                while data[after] == 32 or data[after] == 13:
                    after += 1
                ends = data[after] == delimiter or data[after] == _NEWLINE
                return at if ends else _LITERAL, after, breaks, quotes
            at, quotes = at + 1, True
        breaks += data[at] == _NEWLINE
        if breaks > MAX_FIELD_LINES:
            return _LITERAL, at, 0, False
        at += 1
    return _UNDECIDED, at, 0, False
