"""Keeps the smallest user hashes, from which distinct users are counted."""

import numpy as np

from streamq._kernels.decorators import ZERO, kernel
from streamq._kernels.hash_slots import assign_slots, slots_for
from streamq._kernels.typed_list import TypedList
from streamq.arrays import Hashes

KEPT = 4096


@kernel
def keep_smallest(updates: TypedList[tuple[Hashes, Hashes]]) -> list[Hashes]:
    """For each sorted sketch and new users, the `KEPT` smallest distinct hashes of both."""
    sketches = []
    for kept, users in updates.items:
        small = users[users < kept[-1]] if len(kept) == KEPT else users
        size = slots_for(len(kept) + len(small))
        table, taken, slots = (
            np.empty(size, np.int64),
            np.zeros(size, np.bool_),
            np.empty(size, np.int64),
        )
        assign_slots(kept, table, taken, ZERO, size, slots)
        if assign_slots(small, table, taken, ZERO, size, slots):
            sketches.append(np.sort(table[taken].view(np.uint64))[:KEPT].copy())
        else:
            sketches.append(kept)
    return sketches
