"""Copies strings out of Arrow's string view layout, in which Polars keeps them.

A view has 16 bytes. It starts with the string's size, in four. A short string follows in the view.
For a longer one, the last eight bytes are the number of a buffer and a position in it.
"""

import numpy as np

from streamq._kernels.byte_search import word_at
from streamq._kernels.decorators import inline, kernel
from streamq._kernels.intrinsics import load_word
from streamq._kernels.typed_list import TypedList
from streamq.arrays import Bytes, Hashes, Ints

VIEW_BYTES = 16

_SHORT = 12
_LOW_HALF = 0xFFFFFFFF


@kernel
def copy_strings(views: Bytes, buffers: TypedList[Bytes]) -> tuple[Hashes, Ints, Ints]:
    """Return words that hold the views and then the long strings, and each string's span in bytes.

    At least one byte follows the last string.
    """
    rows, used = len(views) // VIEW_BYTES, len(views) // 8
    start, end = np.empty(rows, np.int64), np.empty(rows, np.int64)
    total = used
    for row in range(rows):
        size = int(np.int64(load_word(views, VIEW_BYTES * row))) & _LOW_HALF
        start[row], end[row] = VIEW_BYTES * row + 4, VIEW_BYTES * row + 4 + size
        total += (size > _SHORT) * ((size + 7) >> 3)
    words = np.empty(total + 1, np.uint64)
    for i in range(used):
        words[i] = load_word(views, 8 * i)
    for row in range(rows if total > used else 0):
        size = end[row] - start[row]
        if size > _SHORT:
            place = int(np.int64(words[2 * row + 1]))
            start[row], end[row] = 8 * used, 8 * used + size
            used = _append(words, used, buffers.items[place & _LOW_HALF], place >> 32, size)
    words[total] = 0
    return words, start, end


@inline
def _append(words: Hashes, used: int, buffer: Bytes, first: int, size: int) -> int:
    """Copy a string to `words[used:]`, and return the index of the next free word."""
    pos = first
    while pos < first + size:
        words[np.uint64(used)] = word_at(buffer, pos)
        pos, used = pos + 8, used + 1
    return used
