"""Unpacks the counts of an encoded HdrHistogram."""

import numpy as np

from streamq._kernels.decorators import kernel
from streamq.arrays import Bytes, Ints


@kernel
def read_counts(body: Bytes) -> tuple[Ints, Ints, bool]:
    """Return the indices and counts of the occupied buckets, and whether `body` is valid.

    `body` is a sequence of ZigZag LEB128 numbers. Each is the count of the next bucket or, if it is
    negative, the length of a run of empty buckets.
    """
    indices, counts = np.empty(len(body), np.int64), np.empty(len(body), np.int64)
    found = index = number = shift = 0
    for i in range(len(body)):
        byte = np.int64(body[i])
        # A byte carries seven bits and a continuation flag, except that the ninth carries eight.
        number |= int(byte if shift == 56 else byte & 127) << shift
        if byte > 127 and shift < 56:
            shift += 7
            continue
        # In ZigZag encoding, the lowest bit is the sign. Refuse a count or run that is too large.
        if number < 0 or (number & 1 and number > 2**32):
            return indices[:0], counts[:0], False
        if number and not number & 1:
            indices[found], counts[found] = index, number >> 1
            found += 1
        index += (number >> 1) + 1 if number & 1 else 1
        number = shift = 0
    return indices[:found], counts[:found], shift == 0
