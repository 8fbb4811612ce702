"""Finds where each record of a JSON document starts and ends."""

import numpy as np

from streamq._kernels.decorators import kernel
from streamq.arrays import Bytes, Ints


@kernel
def split_document(data: Bytes) -> tuple[Ints, int, int]:
    """The spans of the outermost objects and scalars, looking through the arrays around them.

    Also where the first incomplete one starts, and how many more arrays are open there.
    """
    spans = np.empty((len(data) // 2 + 1, 2), np.int64)
    count = arrays = depth = at = 0
    first, quoted = -1, False
    while at < len(data):
        byte = data[at]
        if quoted:
            quoted = byte != 34 and byte != 10
            at += byte == 92
        elif depth == 0 and (byte <= 32 or byte == 44 or byte == 91 or byte == 93):
            if first >= 0:
                spans[count, 0], spans[count, 1] = first, at
                count, first = count + 1, -1
            arrays += (byte == 91) - (byte == 93)
        elif depth == 0 and byte == 125:
            return spans[:count], at, arrays
        else:
            first = at if first < 0 else first
            quoted = byte == 34
            depth += (byte == 123) - (byte == 125)
            if depth == 0 and byte == 125:
                spans[count, 0], spans[count, 1] = first, at + 1
                count, first = count + 1, -1
        at += 1
    return spans[:count], len(data) if first < 0 else first, arrays
