"""Estimates how many distinct users there are from the smallest of their hashes.

If hashes are uniform, the k-th smallest of K lies about k/K of the way up their range (the
k-minimum-values sketch). The count is exact under 4,096 users, and has a standard error of 1.6%
beyond.
"""

from collections.abc import Sequence

import numpy as np

from streamq.arrays import ZERO, Hashes, kernel, plain
from streamq.jobs import Listed, listed
from streamq.sketch.tally import place, slots_for

_KEPT = 4096


def smallest_each(updates: Sequence[tuple[Hashes, Hashes]]) -> list[Hashes]:
    """Each sketch, updated with more users or with another sketch."""
    jobs = [(plain(kept, np.uint64), plain(users, np.uint64)) for kept, users in updates]
    return _smallest(listed(jobs)) if jobs else []


def count(kept: Hashes) -> int:
    if len(kept) < _KEPT:
        return len(kept)
    return round((_KEPT - 1) * 2.0**64 / float(kept[-1]))


@kernel
def _smallest(jobs: Listed[tuple[Hashes, Hashes]]) -> list[Hashes]:
    sketches = []
    for kept, users in jobs.items:
        small = users[users < kept[-1]] if len(kept) == _KEPT else users
        size = slots_for(len(kept) + len(small))
        table, taken, slots = (
            np.empty(size, np.int64),
            np.zeros(size, np.bool_),
            np.empty(size, np.int64),
        )
        place(kept, table, taken, ZERO, size, slots)
        if place(small, table, taken, ZERO, size, slots):
            sketches.append(np.sort(table[taken].view(np.uint64))[:_KEPT].copy())
        else:
            sketches.append(kept)
    return sketches
