"""Finds where the record in a log line starts and ends, behind any prefix that a container adds."""

import numpy as np

from streamq._kernels.decorators import inline, kernel
from streamq.arrays import Bools, Bytes, Ints

_NEWLINE, _RETURN, _ESCAPE, _SPACE, _BAR, _CLOSE = b"\n\r\x1b |]"
_HYPHEN, _COLON, _UPPER_P, _UPPER_T, _LOWER_M = b"-:PTm"
_BYTE_ORDER_MARK, _POD, _STDOUT, _STDERR = (
    np.frombuffer(text, np.uint8) for text in (b"\xef\xbb\xbf", b"[pod/", b"stdout ", b"stderr ")
)
_IN_NAME = np.array(
    [(byte < 128 and chr(byte).isalnum()) or byte in b"_.-@" for byte in range(256)]
)
_IN_TIME = np.array([byte in b"0123456789-:.+TZ" for byte in range(256)])
_IN_COLOR = np.array([byte in b"0123456789;[" for byte in range(256)])
_SHORTEST_TIME = len("2026-01-31T23:59:59Z")


@inline
def trimmed(data: Bytes, pos: int, stop: int) -> tuple[int, int]:
    """Return the span of a line without its byte-order mark and its line ending."""
    while stop > pos and (data[stop - 1] == _NEWLINE or data[stop - 1] == _RETURN):
        stop -= 1
    return pos + 3 * _starts_with(data, pos, stop, _BYTE_ORDER_MARK), stop


@kernel
def find_prefixes(data: Bytes, start: Ints, end: Ints) -> tuple[Ints, Ints, Ints, Bools]:
    """Find the prefix of each line: a container's name, a time, both, or nothing.

    A name is written `web-1  | ` by Docker Compose and `[pod/web-1/app] ` by kubectl. A time is in
    ISO 8601, and in a Kubernetes node's own (CRI) files it is followed by `stdout F `.

    Returns where each record starts, the spans of the names and of the times, and which lines CRI
    marks as only a part of a record.
    """
    bodies, partial = start.copy(), np.zeros(len(start), np.bool_)
    names, times = np.zeros((2, len(start)), np.int64), np.zeros((2, len(start)), np.int64)
    for row in range(len(start)):
        pos, stop = trimmed(data, start[row], end[row])
        left = _after_color(data, pos, stop)
        if _starts_with(data, left, stop, _POD):
            right = left
            while right < stop and data[right] != _CLOSE:
                right += 1
            if right + 1 < stop and data[right + 1] == _SPACE:
                names[0, row], names[1, row] = left + 1, right
                pos = bodies[row] = right + 2
        else:
            bar = right = _run_end(data, left, stop, _IN_NAME)
            while bar < stop and data[bar] == _SPACE:
                bar += 1
            if left < right < bar < stop and data[bar] == _BAR:
                names[0, row], names[1, row] = left, right
                pos = _after_color(data, bar + 1, stop)
                pos += pos < stop and data[pos] == _SPACE
                pos = bodies[row] = _after_color(data, pos, stop)
        right = _run_end(data, pos, stop, _IN_TIME)
        if right - pos < _SHORTEST_TIME or right == stop or data[right] != _SPACE:
            continue
        if data[pos + 4] == _HYPHEN and data[pos + 10] == _UPPER_T and data[pos + 13] == _COLON:
            times[0, row], times[1, row] = pos, right
            pos = bodies[row] = right + 1
            stream = _starts_with(data, pos, stop, _STDOUT) or _starts_with(
                data, pos, stop, _STDERR
            )
            if stream and pos + 8 < stop and data[pos + 8] == _SPACE:
                bodies[row], partial[row] = pos + 9, data[pos + 7] == _UPPER_P
    return bodies, names, times, partial


@inline
def _starts_with(data: Bytes, pos: int, stop: int, text: Bytes) -> bool:
    size = 0
    while size < len(text) and pos + size < stop and data[pos + size] == text[size]:
        size += 1
    return size == len(text)


@inline
def _run_end(data: Bytes, pos: int, stop: int, allowed: Bools) -> int:
    while pos < stop and allowed[data[np.uint64(pos)]]:
        pos += 1
    return pos


@inline
def _after_color(data: Bytes, pos: int, stop: int) -> int:
    """Skip the terminal's color code at `pos`, if there is one."""
    if pos < stop and data[pos] == _ESCAPE:
        last = _run_end(data, pos + 1, stop, _IN_COLOR)
        if last < stop and data[last] == _LOWER_M:
            return last + 1
    return pos
