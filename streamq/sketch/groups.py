"""Folding: replacing users by a fixed number of hashed groups of them, to bound memory.

All of a user's events fall in one group, so the groups are larger but still independent clusters.
A group's id is some middle bits of the user's hash, with the others cleared: the low ones pick the
shard, and the high ones count users. Groups can therefore be folded again, into as many or fewer.
"""

from collections.abc import Sequence

import numpy as np

from streamq.arrays import Hashes
from streamq.sketch.cells import IdMap

GROUPS = 1024
MIN_GROUPS = 64
GROUP_SHIFT = 24


def group_of(users: Hashes, groups: int = GROUPS) -> Hashes:
    """`groups` is a power of two."""
    return users & np.uint64(_mask(groups))


def into_groups(groups: Sequence[int | None]) -> IdMap:
    """The map that folds each of several sums into its own number of groups, or not if None."""
    masks = np.array(list(map(_mask, groups)), np.uint64)
    return lambda users, sums, sizes: users & np.repeat(masks[sums], sizes)


def groups_per_shard(shards: int) -> int:
    """Shards have different users, so together they need no more groups than one process does."""
    return max(GROUPS >> shards.bit_length() - 1, MIN_GROUPS)


def _mask(groups: int | None) -> int:
    return 2**64 - 1 if groups is None else groups - 1 << GROUP_SHIFT
