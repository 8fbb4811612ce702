"""Joins the date and time fields of a W3C log into one."""

import numpy as np

from streamq._kernels.decorators import inline, kernel
from streamq.arrays import Bytes, Ints

_SPACE = ord(" ")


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
def _copy(data: Bytes, pos: int, stop: int, out: Bytes, size: int) -> int:
    """Copy a span to `out[size:]`, and return the position after the copy."""
    while pos < stop:
        out[np.uint64(size)] = data[np.uint64(pos)]
        pos, size = pos + 1, size + 1
    return size
