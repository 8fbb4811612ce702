"""Matches log lines against patterns, each a list of fields with fixed text between them.

A field ends at the first place where the fixed text after it matches, and nothing is tried again.
That takes one pass, and is several times as fast as a regular expression with groups.
"""

import numpy as np

from streamq._kernels.byte_search import bytes_equal, first_flagged, word_at
from streamq._kernels.decorators import inline, kernel
from streamq._kernels.log_lines import trimmed
from streamq.arrays import Bytes, Ints

SLOT, FLAGS, PASSES, BANNED_1, BANNED_2, TEXT_START, TEXT_SIZE = range(7)
"""The columns of a step, which reads one field and the fixed text after it.

They hold the field's place in the output or -1; the flags below; how often the first byte of the
fixed text occurs inside the field; two bytes that the field cannot hold; and where the text is.
"""

EMPTY = 1
"""The step has no field, as at the start of a pattern."""
NUMERIC = 2
"""The field holds nothing but numbers."""
LIST = 4
"""The field goes on past `, ` and ` : `, as nginx's lists do."""
ESCAPES = 8
"""A backslash in the field protects the next byte."""
ADDRESS = 16
"""The field ends at the last colon of its word, since an IPv6 address has colons of its own."""
MAY_BE_QUOTED = 32
"""If the field starts with a quote, it ends at the closing one."""
PADDED = 64
"""Spaces before the field are skipped, and it is never empty."""

_NEWLINE, _SPACE, _QUOTE, _BACKSLASH, _COMMA, _COLON = b'\n "\\,:'
_IN_NUMBERS = np.array([byte in b"0123456789.+-,: " for byte in range(256)])
_u = np.uint64  # With an unsigned index, Numba skips its check for negative indices.


@kernel
def match_lines(
    data: Bytes, start: Ints, end: Ints, steps: Ints, bounds: Ints, texts: Bytes, spans: Ints
) -> tuple[Ints, int]:
    """Match each line against the patterns in turn, until one fits all of it.

    Args:
        data: The lines.
        start: Where each line starts in `data`.
        end: Where each line ends.
        steps: A row for each step of each pattern.
        bounds: Pattern `i` has the steps from `bounds[i]` up to `bounds[i + 1]`.
        texts: The fixed texts. An empty one, which ends a pattern, points at a newline.
        spans: Output, zeroed by the caller. `spans[slot, :, row]` is a field's start and end.

    Returns:
        The pattern that fits each line or -1, and the furthest step at which a line did not fit.
    """
    fitted, furthest = np.full(len(start), -1), 0
    for row in range(len(start)):
        first, stop = trimmed(data, start[row], end[row])
        for pattern in range(len(bounds) - 1):
            pos, step = first, bounds[pattern]
            while pos >= 0 and step < bounds[pattern + 1]:
                left, right, pos = _read_step(data, pos, stop, steps, _u(step), texts)
                slot = steps[_u(step), SLOT]
                if slot >= 0:
                    spans[_u(slot), 0, row], spans[_u(slot), 1, row] = left, right
                step += 1
            if pos >= 0 and _after_spaces(data, pos, stop) == stop:
                fitted[row] = pattern
                break
            furthest = max(furthest, step - 1)
            for slot in range(len(spans)):
                spans[slot, 0, row] = spans[slot, 1, row] = 0
    return fitted, furthest


@inline
def _read_step(
    data: Bytes, pos: int, stop: int, steps: Ints, step: np.uint64, texts: Bytes
) -> tuple[int, int, int]:
    """Return the field's span, and the position after the fixed text or -1 if they do not fit."""
    flags, passes = steps[step, FLAGS], steps[step, PASSES]
    text, size = steps[step, TEXT_START], steps[step, TEXT_SIZE]
    if flags & PADDED:
        pos = _after_spaces(data, pos, stop)
        if pos == stop:
            return 0, 0, -1
    left = pos
    if flags & EMPTY:
        return 0, 0, _after_text(data, pos, stop, texts, text, size)
    if flags & MAY_BE_QUOTED and pos < stop and data[_u(pos)] == _QUOTE:
        right = _closing_quote(data, pos + 1, stop)
        return left + 1, right, _after_text(data, right + 1, stop, texts, text, size)
    if flags & ADDRESS:
        pos = _find(data, pos, stop, _SPACE, _SPACE, _SPACE)
        while pos > left and data[_u(pos - 1)] != _COLON:
            pos -= 1
        after = _after_text(data, pos - 1, stop, texts, text, size) if pos > left else -1
        return left, pos - 1, after
    ending, banned_1, banned_2 = texts[_u(text)], steps[step, BANNED_1], steps[step, BANNED_2]
    while True:
        pos = _find(data, pos, stop, ending, banned_1, banned_2)
        if pos == stop:
            after = -1 if size else stop
            break
        byte = data[_u(pos)]
        if byte == _BACKSLASH:
            pos += 2 if flags & ESCAPES else 1
        elif byte == ending and passes:
            pos, passes = pos + 1, passes - 1
        elif flags & LIST and byte == _SPACE and _is_inside_list(data, left, pos, stop):
            pos += 1
        else:
            after = _after_text(data, pos, stop, texts, text, size)
            if after >= 0 or byte == banned_1 or byte == banned_2 or byte == _NEWLINE:  # noqa: SIM109
                break
            pos += 1
    if flags & NUMERIC:
        for inside in range(left, pos):
            if not _IN_NUMBERS[data[_u(inside)]]:
                return 0, 0, -1
    return left, pos, after


@inline
def _find(data: Bytes, pos: int, stop: int, one: int, two: int, three: int) -> int:
    """Return the position of the next of these bytes, backslash or newline, or else `stop`."""
    while pos < stop:
        word = word_at(data, pos)
        flags = bytes_equal(word, one) | bytes_equal(word, two) | bytes_equal(word, three)
        flags |= bytes_equal(word, _BACKSLASH) | bytes_equal(word, _NEWLINE)
        if flags:
            return min(pos + first_flagged(flags), stop)
        pos += 8
    return stop


@inline
def _after_text(data: Bytes, pos: int, stop: int, texts: Bytes, text: int, size: int) -> int:
    """Return the position after the fixed text, or -1 if it is not at `pos`."""
    if pos + size > stop:
        return -1
    for i in range(size):
        if data[_u(pos + i)] != texts[_u(text + i)]:
            return -1
    return pos + size


@inline
def _after_spaces(data: Bytes, pos: int, stop: int) -> int:
    while pos < stop and data[_u(pos)] == _SPACE:
        pos += 1
    return pos


@inline
def _closing_quote(data: Bytes, pos: int, stop: int) -> int:
    """Return the position of the next quote that is not doubled, or `stop` if there is none."""
    while pos < stop:
        if data[_u(pos)] == _QUOTE:
            if pos + 1 == stop or data[pos + 1] != _QUOTE:
                return pos
            pos += 1
        pos += 1
    return stop


@inline
def _is_inside_list(data: Bytes, left: int, pos: int, stop: int) -> bool:
    """Whether the space at `pos` is part of `, ` or ` : ` in the field that starts at `left`."""
    if pos == left:
        return False
    before_colon = pos + 2 < stop and data[pos + 1] == _COLON and data[pos + 2] == _SPACE
    after_colon = pos - left > 2 and data[pos - 1] == _COLON and data[pos - 2] == _SPACE
    return bool(data[pos - 1] == _COMMA or before_colon or after_colon)
