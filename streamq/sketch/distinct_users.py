"""Estimates how many distinct users there are from the smallest of their hashes.

If hashes are uniform, the k-th smallest of K lies about k/K of the way up their range (the
k-minimum-values sketch). The count is exact under 4,096 users, and has a standard error of 1.6%
beyond.
"""

from collections.abc import Sequence

import numpy as np

from streamq._kernels.smallest_hashes import KEPT, keep_smallest
from streamq._kernels.typed_list import typed_list
from streamq.arrays import Hashes, contiguous

COUNT_ERROR = KEPT**-0.5
"""The relative standard error of a count that is not exact."""


def sketch_each(unions: Sequence[Sequence[Hashes]]) -> list[Hashes]:
    """The sketch of each union of arrays, which hold hashes or are sketches."""
    if not unions:
        return []
    arrays = [contiguous(hashes, np.uint64) for parts in unions for hashes in parts]
    arrays.append(np.empty(0, np.uint64))  # A typed list cannot be empty.
    return keep_smallest(typed_list(arrays), np.array(list(map(len, unions))))


def count(kept: Hashes) -> int:
    """The number of distinct users that a sketch has seen."""
    if len(kept) < KEPT:
        return len(kept)
    return round((KEPT - 1) * 2.0**64 / float(kept[-1]))
