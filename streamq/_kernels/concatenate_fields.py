"""Joins two columns of text, row by row."""

import numpy as np

from streamq._kernels.decorators import kernel
from streamq.arrays import Bytes, Ints

_SEPARATOR = 0x1F


@kernel
def concatenate_fields(
    heads: Bytes, head_start: Ints, head_end: Ints, tails: Bytes, tail_start: Ints, tail_end: Ints
) -> tuple[Bytes, Ints, Ints]:
    """Return a buffer with each head, its tail and a control character, and the spans in it.

    The fields of a column must not overlap.
    """
    data, pos = np.empty(len(heads) + len(tails) + len(head_start), np.uint8), 0
    start, end = np.empty_like(head_start), np.empty_like(head_start)
    for row in range(len(start)):
        start[row] = pos
        for i in range(head_start[row], head_end[row]):
            data[np.uint64(pos)], pos = heads[np.uint64(i)], pos + 1
        for i in range(tail_start[row], tail_end[row]):
            data[np.uint64(pos)], pos = tails[np.uint64(i)], pos + 1
        end[row], data[pos], pos = pos, _SEPARATOR, pos + 1
    return data[:pos], start, end
