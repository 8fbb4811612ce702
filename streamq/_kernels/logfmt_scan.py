"""Finds the configured keys in logfmt lines, such as `level=info msg="all done" ms=12`."""

import numpy as np

from streamq._kernels.byte_search import bytes_below, bytes_equal, first_flagged, word_at
from streamq._kernels.decorators import inline, kernel
from streamq._kernels.json_tokens import string_end
from streamq._kernels.log_lines import trimmed
from streamq.arrays import Bools, Bytes, Ints

_TAB, _SPACE, _QUOTE, _BACKSLASH, _EQUALS, _HASH = b'\t "\\=#'
_u = np.uint64  # With an unsigned index, Numba skips its check for negative indices.


@kernel
def scan_pairs(
    data: Bytes, start: Ints, end: Ints, keys: Bytes, bounds: Ints, spans: Ints, escaped: Bools
) -> Ints:
    """Return the number of pairs in each line, or zero if the line is not valid.

    Words that are not pairs are skipped. But a line is not valid if a configured key has two
    different values, or if such a word follows its unquoted value and so may be part of it.

    Args:
        data: The lines. It must end in a control character.
        start: Where each line starts in `data`.
        end: Where each line ends.
        keys: The configured keys, end to end.
        bounds: Key `i` is `keys[bounds[i]:bounds[i + 1]]`.
        spans: Output, zeroed by the caller. `spans[key, :, row]` is a value's start and end.
        escaped: Output, zeroed by the caller. Which values have escapes, all valid in JSON.
    """
    pairs = np.zeros(len(start), np.int64)
    for row in range(len(start)):
        pos, stop = trimmed(data, start[row], end[row])
        count, may_go_on, valid = 0, False, data[pos] != _HASH
        while valid and pos < stop:
            if data[_u(pos)] == _SPACE or data[_u(pos)] == _TAB:
                pos += 1
                continue
            first, key = pos, -1
            pos = _word_end(data, pos, stop, _EQUALS, _QUOTE)
            is_pair = first < pos < stop and data[_u(pos)] == _EQUALS
            if is_pair:
                key, pos, count = _find_key(data, first, pos, keys, bounds), pos + 1, count + 1
            quoted = pos < stop and data[_u(pos)] == _QUOTE
            left, has_escapes = pos + quoted, False
            if quoted:
                right, has_escapes = _closing_quote(data, left, stop)
                pos = right + 1
            else:
                pos = right = _word_end(data, pos, stop, _SPACE, _SPACE)
            ends_well = pos == stop or (
                pos < stop and (data[_u(pos)] == _SPACE or data[_u(pos)] == _TAB)
            )
            valid = ends_well and (is_pair or not (may_go_on or (quoted and left > first + 1)))
            may_go_on = key >= 0 and not quoted
            if valid and key >= 0:
                if spans[key, 1, row]:
                    earlier = spans[key, 0, row]
                    valid = spans[key, 1, row] - earlier == right - left and _equal(
                        data, left, data, earlier, right - left
                    )
                spans[key, 0, row], spans[key, 1, row] = left, right
                escaped[key, row] = has_escapes and string_end(data, left)[0] == pos
        if valid:
            pairs[row] = count
        else:
            for key in range(len(spans)):
                spans[key, 0, row] = spans[key, 1, row] = escaped[key, row] = False
    return pairs


@inline
def _word_end(data: Bytes, pos: int, stop: int, one: int, two: int) -> int:
    """Return the position of the next of these bytes, space or control byte, or else `stop`."""
    while pos < stop:
        word = word_at(data, pos)
        flags = bytes_below(word, _SPACE + 1) | bytes_equal(word, one) | bytes_equal(word, two)
        if flags:
            return min(pos + first_flagged(flags), stop)
        pos += 8
    return stop


@inline
def _closing_quote(data: Bytes, pos: int, stop: int) -> tuple[int, bool]:
    """Return the position of the closing quote or else `stop`, and whether there is an escape."""
    has_escapes = False
    while pos < stop:
        word = word_at(data, pos)
        flags = bytes_equal(word, _QUOTE) | bytes_equal(word, _BACKSLASH)
        pos += first_flagged(flags)
        if flags and pos < stop:
            if data[_u(pos)] == _QUOTE:
                return pos, has_escapes
            pos, has_escapes = pos + 2, True
    return stop, has_escapes


@inline
def _find_key(data: Bytes, left: int, right: int, keys: Bytes, bounds: Ints) -> int:
    size = right - left
    for key in range(len(bounds) - 1):
        if bounds[key + 1] - bounds[key] == size and _equal(data, left, keys, bounds[key], size):
            return key
    return -1


@inline
def _equal(one: Bytes, one_pos: int, other: Bytes, other_pos: int, size: int) -> bool:
    same = 0
    while same < size and one[_u(one_pos + same)] == other[_u(other_pos + same)]:
        same += 1
    return same == size
