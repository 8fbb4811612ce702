"""Keeps the smallest user hashes, from which distinct users are counted."""

import numpy as np

from streamq._kernels.decorators import ZERO, inline, kernel
from streamq._kernels.typed_list import TypedList
from streamq.arrays import Hashes, Ints

KEPT = 4096


@kernel
def keep_smallest(parts: TypedList[Hashes], lengths: Ints) -> list[Hashes]:
    """The `KEPT` smallest distinct hashes, sorted, of each `lengths[i]` consecutive parts."""
    kept, spare = np.empty(KEPT, np.uint64), np.empty(KEPT, np.uint64)
    new, ordered = np.empty(KEPT, np.uint64), np.empty(KEPT, np.uint64)
    buckets = np.empty(KEPT + 2, np.int64)
    sketches, first = [], 0
    for length in lengths:
        size = ZERO
        for part in range(first, first + length):
            hashes, at = parts.items[part], 0
            while at < len(hashes):
                count, rising = ZERO, True
                while at < len(hashes) and count < KEPT:
                    if size < KEPT or hashes[at] < kept[KEPT - 1]:
                        rising &= not count or new[count - 1] <= hashes[at]
                        new[count], count = hashes[at], count + 1
                    at += 1
                if not rising:
                    _sort(new, count, ordered, buckets)
                size = _merge(kept, size, new if rising else ordered, count, spare)
                kept, spare = spare, kept
        sketches.append(kept[:size].copy())
        first += length
    return sketches


@inline
def _sort(hashes: Hashes, count: int, out: Hashes, buckets: Ints) -> None:
    """Hashes are spread evenly, so a bucket sort leaves little for an insertion sort to do."""
    greatest = 1.0
    for i in range(count):
        greatest = max(greatest, float(hashes[i]))
    scale = (count - 1) / greatest
    for i in range(count + 2):
        buckets[i] = 0
    for i in range(count):
        buckets[int(float(hashes[i]) * scale) + 1] += 1
    for i in range(count):
        buckets[i + 1] += buckets[i]
    for i in range(count):
        bucket = int(float(hashes[i]) * scale)
        out[buckets[bucket]] = hashes[i]
        buckets[bucket] += 1
    for i in range(1, count):
        value, at = out[i], i
        while at and out[at - 1] > value:
            out[at], at = out[at - 1], at - 1
        out[at] = value


@inline
def _merge(a: Hashes, a_size: int, b: Hashes, b_size: int, out: Hashes) -> int:
    """Write the smallest distinct values of two sorted arrays to `out`, and return how many."""
    i = j = size = 0
    while size < len(out) and (i < a_size or j < b_size):
        from_a = j == b_size or (i < a_size and a[i] <= b[j])
        out[size] = a[i] if from_a else b[j]
        i, j = i + from_a, j + (not from_a)
        size += not size or out[size] != out[size - 1]
    return size
