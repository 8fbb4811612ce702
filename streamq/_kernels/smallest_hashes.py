"""Keeps the smallest user hashes, from which distinct users are counted."""

import numpy as np

from streamq._kernels.decorators import ZERO, inline, kernel
from streamq._kernels.typed_list import TypedList
from streamq.arrays import Hashes, Ints

KEPT = 4096

_WORTH_MERGING = KEPT // 4
"""Fewer hashes than this wait for those of the next part, since a merge rewrites the sketch."""
_GREATEST = np.uint64(2**64 - 1)


@kernel
def keep_smallest(parts: TypedList[Hashes], lengths: Ints) -> list[Hashes]:
    """The `KEPT` smallest distinct hashes, sorted, of each `lengths[i]` consecutive parts."""
    kept, spare = np.empty(KEPT, np.uint64), np.empty(KEPT, np.uint64)
    new, ordered = np.empty(KEPT, np.uint64), np.empty(KEPT, np.uint64)
    buckets = np.empty(2 * KEPT + 1, np.int64)
    sketches, first = [], 0
    for length in lengths:
        size, count, rising = ZERO, ZERO, True
        for part in range(first, first + length):
            hashes, at = parts.items[part], ZERO
            fewest = 1 if part == first + length - 1 else _WORTH_MERGING
            while at < len(hashes) or count >= fewest:
                limit = kept[KEPT - 1] if size == KEPT else _GREATEST
                at, count, rising = _gather(hashes, at, limit, new, count, rising)
                if count >= fewest:
                    count = count if rising else _sort(new, count, ordered, buckets)
                    size = _merge(kept, size, new if rising else ordered, count, spare)
                    kept, spare, count, rising = spare, kept, ZERO, True
        sketches.append(kept[:size].copy())
        first += length
    return sketches


@inline
def _gather(
    hashes: Hashes, at: int, limit: np.uint64, new: Hashes, count: int, rising: bool
) -> tuple[int, int, bool]:
    """Append the hashes from `at` on that are not over `limit` to `new`, until it is full.

    Returns where it stopped, the new count, and whether they are all known to be in rising order.
    """
    last, rising = np.uint64(0), rising and not count
    while at < len(hashes) and count < len(new):
        value = new[np.uint64(count)] = hashes[np.uint64(at)]
        rising &= (value > last) | (count == 0)
        at, count, last = at + 1, count + (value <= limit), value
    return at, count, rising


@inline
def _sort(hashes: Hashes, count: int, out: Hashes, buckets: Ints) -> int:
    """Write the distinct hashes to `out` in order, and return how many there are.

    Hashes are spread evenly, so a bucket sort leaves little for an insertion sort to do.
    """
    greatest = np.uint64(0)
    for i in range(count):
        greatest = max(greatest, hashes[i])
    shift = np.uint64(0)
    while greatest >> shift >= np.uint64(min(4 * count, len(buckets) - 1)):
        shift += np.uint64(1)
    used = np.int64(greatest >> shift) + 1
    for i in range(used + 1):
        buckets[i] = 0
    for i in range(count):
        buckets[(hashes[i] >> shift) + np.uint64(1)] += 1
    for i in range(used):
        buckets[i + 1] += buckets[i]
    for i in range(count):
        bucket = hashes[i] >> shift
        out[np.uint64(buckets[bucket])] = hashes[i]
        buckets[bucket] += 1
    size = ZERO + 1
    for i in range(1, count):
        value, at = out[i], size
        while at and out[np.uint64(at - 1)] > value:
            at -= 1
        if not at or out[np.uint64(at - 1)] != value:
            for moved in range(size, at, -1):
                out[np.uint64(moved)] = out[np.uint64(moved - 1)]
            out[np.uint64(at)], size = value, size + 1
    return size


@inline
def _merge(a: Hashes, a_size: int, b: Hashes, b_size: int, out: Hashes) -> int:
    """Write the smallest distinct values of two rising arrays to `out`, and return how many."""
    i = j = size = ZERO
    while size < len(out) and i < a_size and j < b_size:
        x, y = a[np.uint64(i)], b[np.uint64(j)]
        out[np.uint64(size)] = min(x, y)
        i, j, size = i + (x <= y), j + (y <= x), size + 1
    while size < len(out) and i < a_size:
        out[np.uint64(size)], i, size = a[np.uint64(i)], i + 1, size + 1
    while size < len(out) and j < b_size:
        out[np.uint64(size)], j, size = b[np.uint64(j)], j + 1, size + 1
    return size
