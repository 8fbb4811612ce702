"""Folding: replacing the users of a series by a fixed number of hashed groups, to save memory.

All of a user's events fall in one group, so the groups are larger but still independent clusters.
"""

import numpy as np

from streamq.arrays import Hashes
from streamq.sketch.cells import Cells

GROUPS = 1024


def group_of(users: Hashes) -> Hashes:
    """Uses the hash's middle bits: the low ones pick the shard, and the high ones count users."""
    return (users >> np.uint64(24)) % np.uint64(GROUPS)


def fold_cells(cells: Cells) -> Cells:
    users, bins, counts = cells.rows()
    return Cells.of(group_of(users), bins, counts)
