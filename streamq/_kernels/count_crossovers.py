"""Counts the users of a batch who were already seen in another arm."""

import numpy as np

from streamq._kernels.decorators import ZERO, kernel
from streamq._kernels.hash_slots import assign_slots, slots_for
from streamq._kernels.typed_list import TypedList
from streamq._kernels.user_table import has_events
from streamq.arrays import Hashes, Ints


@kernel
def count_crossovers(arms: TypedList[tuple[Ints, Hashes]], ends: Ints) -> Ints:
    """The two counts of `UserHistograms.crossovers_of_each`, for each metric.

    Each of `arms` is a table of the arm's users so far, and the distinct users of its next batch.
    The arms of metric `i` end at `ends[i]`. The tables are not changed.
    """
    items, counts, first = arms.items, np.zeros((len(ends), 2), np.int64), 0
    for metric, end in enumerate(ends):
        most = 0
        for arm in range(first, end):
            most += len(items[arm][1])
        joining, stops, joined = np.empty(most + 1, np.uint64), np.empty(end - first, np.int64), 0
        for arm in range(first, end):
            table, users = items[arm]
            for i in range(len(users)):
                joining[joined] = users[i]
                joined += not has_events(table, users, i)
            stops[arm - first] = joined

        # A user may join several arms in this batch, so each has one slot for their number of arms.
        size, slots = slots_for(joined), np.empty(joined, np.int64)
        taken, arms_seen = np.zeros(size, np.bool_), np.zeros(size, np.int32)
        assign_slots(joining[:joined], np.empty(size, np.int64), taken, ZERO, size, slots)
        start = 0
        for arm in range(first, end):
            newcomers = joining[start : stops[arm - first]]
            earlier = np.zeros(len(newcomers), np.int32)
            for other in range(first, end):
                table = items[other][0]
                for i in range(len(earlier) if other != arm else 0):
                    earlier[i] += has_events(table, newcomers, i)
            for i in range(len(earlier)):
                slot = slots[start + i]
                seen = max(earlier[i], arms_seen[slot])
                counts[metric, 0] += seen == 1
                counts[metric, 1] += seen > 0
                arms_seen[slot] = seen + 1
            start = stops[arm - first]
        first = end
    return counts
