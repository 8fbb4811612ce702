"""Finds where each record of a JSON document starts and ends."""

import numpy as np

from streamq._kernels.decorators import kernel
from streamq.arrays import Bytes, Ints

_QUOTE, _BACKSLASH, _NEWLINE, _SPACE, _COMMA = b'"\\\n ,'
_OBJECT, _END_OBJECT, _ARRAY, _END_ARRAY = b"{}[]"


@kernel
def split_document(data: Bytes) -> tuple[Ints, int, int]:
    """Find the outermost objects and scalars, ignoring any arrays that enclose them.

    Returns their spans, the position where the first incomplete one starts, and the number of
    enclosing arrays opened minus the number closed up to there. It stops early at a `}` that closes
    nothing, and returns that position instead.
    """
    spans = np.empty((len(data) // 2 + 1, 2), np.int64)
    count = open_arrays = depth = pos = 0
    record_start, in_string = -1, False
    while pos < len(data):
        byte = data[pos]
        if in_string:
            in_string = byte != _QUOTE and byte != _NEWLINE
            pos += byte == _BACKSLASH
        elif depth == 0 and (
            byte <= _SPACE or byte == _COMMA or byte == _ARRAY or byte == _END_ARRAY  # A separator.
        ):
            if record_start >= 0:
                spans[count, 0], spans[count, 1] = record_start, pos
                count, record_start = count + 1, -1
            open_arrays += (byte == _ARRAY) - (byte == _END_ARRAY)
        elif depth == 0 and byte == _END_OBJECT:
            return spans[:count], pos, open_arrays
        else:
            record_start = pos if record_start < 0 else record_start
            in_string = byte == _QUOTE
            depth += (byte == _OBJECT) - (byte == _END_OBJECT)
            if depth == 0 and byte == _END_OBJECT:
                spans[count, 0], spans[count, 1] = record_start, pos + 1
                count, record_start = count + 1, -1
        pos += 1
    return spans[:count], len(data) if record_start < 0 else record_start, open_arrays
