"""Rewrites the times of text logs as ISO 8601, which has a fast parser."""

import numpy as np

from streamq._kernels.decorators import inline, kernel
from streamq.arrays import Bytes, Ints

_MONTHS = np.frombuffer(b"JanFebMarAprMayJunJulAugSepOctNovDec", np.uint8)
_SLASH, _COLON, _HYPHEN, _PLUS, _SPACE, _UPPER_T, _DIGIT_0 = b"/:-+ T0"
_SHORTEST = len("31/Jan/2026:23:59:59")
_u = np.uint64  # With an unsigned index, Numba skips its check for negative indices.


@kernel
def access_times_to_iso(data: Bytes, start: Ints, end: Ints) -> tuple[Bytes, Ints]:
    """Rewrite each `31/Jan/2026:23:59:59[.123][ +0100]`, and copy any other field as it is.

    A space may follow the year. Returns the new text and the bounds of its fields. The digits are
    moved, and not checked.
    """
    out, bounds = np.zeros((end - start).sum() + 1, np.uint8), np.zeros(len(start) + 1, np.int64)
    size = 0
    for row in range(len(start)):
        pos, stop = start[row], end[row]
        month = _month(data, pos, stop)
        if month:
            _copy(data, pos + 7, pos + 11, out, size)
            out[size + 4], out[size + 7], out[size + 10] = _HYPHEN, _HYPHEN, _UPPER_T
            out[size + 5], out[size + 6] = _DIGIT_0 + month // 10, _DIGIT_0 + month % 10
            _copy(data, pos, pos + 2, out, size + 8)
            pos, size, zone = pos + 12, size + 11, stop - 5
            if data[zone - 1] == _SPACE and (data[zone] == _PLUS or data[zone] == _HYPHEN):
                size = _copy(data, zone, zone + 3, out, _copy(data, pos, zone - 1, out, size))
                out[size] = _COLON
                pos, size = zone + 3, size + 1
        size = bounds[row + 1] = _copy(data, pos, stop, out, size)
    return out, bounds


@kernel
def join_dates_and_times(data: Bytes, dates: Ints, times: Ints) -> tuple[Bytes, Ints]:
    """Join two fields, given as spans, with a space. Returns the text and its fields' bounds.

    The result is empty if both are missing, which a W3C log writes as `-`.
    """
    count = dates.shape[1]
    total = (dates[1] - dates[0]).sum() + (times[1] - times[0]).sum()
    out, bounds = np.zeros(total + count + 1, np.uint8), np.zeros(count + 1, np.int64)
    size = 0
    for row in range(count):
        if dates[1, row] - dates[0, row] > 1 or times[1, row] - times[0, row] > 1:
            size = _copy(data, dates[0, row], dates[1, row], out, size)
            out[size] = _SPACE
            size = _copy(data, times[0, row], times[1, row], out, size + 1)
        bounds[row + 1] = size
    return out, bounds


@inline
def _month(data: Bytes, pos: int, stop: int) -> int:
    """Return the month, from 1, of the access log time at `pos`, or zero if it is no such time."""
    if stop - pos < _SHORTEST or (data[pos + 11] != _COLON and data[pos + 11] != _SPACE):
        return 0
    if data[pos + 2] == _SLASH and data[pos + 6] == _SLASH:
        for month in range(12):
            name = 3 * month
            same = data[pos + 3] == _MONTHS[name] and data[pos + 4] == _MONTHS[name + 1]
            if same and data[pos + 5] == _MONTHS[name + 2]:
                return month + 1
    return 0


@inline
def _copy(data: Bytes, pos: int, stop: int, out: Bytes, size: int) -> int:
    """Copy a span to `out[size:]`, and return the position after the copy."""
    while pos < stop:
        out[_u(size)] = data[_u(pos)]
        pos, size = pos + 1, size + 1
    return size
