"""Joins and sorts columns of events."""

import math

import numpy as np

from streamq._kernels.decorators import inline, kernel
from streamq._kernels.intrinsics import allocate
from streamq._kernels.typed_list import TypedList
from streamq.arrays import Floats, Hashes, Ints

EventColumns = TypedList[tuple[Ints, Ints, Hashes, Ints, Floats]]
"""For each part: the common number of each of its keys, and its series, user, time and value."""


@kernel
def order_by(groups: Ints, count: int) -> tuple[Ints, Ints]:
    """A stable sort of numbers under `count`: the order, and where each starts in it."""
    starts, order = np.zeros(count + 2, np.int64), allocate(len(groups))
    for group in groups:
        starts[group + 2] += 1
    for group in range(count):
        starts[group + 2] += starts[group + 1]
    for row in range(len(groups)):
        order[starts[groups[row] + 1]] = row
        starts[groups[row] + 1] += 1
    return order, starts[:-1]


@kernel
def concatenate(parts: EventColumns, rows: int) -> tuple[Ints, Hashes, Ints, Floats]:
    series, user = allocate(rows), allocate(rows).view(np.uint64)
    time, value = allocate(rows), allocate(rows).view(np.float64)
    at = 0
    for numbers, old_series, old_user, old_time, old_value in parts.items:
        for row in range(len(old_series)):
            series[at], user[at] = numbers[old_series[row]], old_user[row]
            time[at], value[at] = old_time[row], old_value[row]
            at += 1
    return series, user, time, value


@kernel
def pane_range(parts: EventColumns, pane_ms: int) -> tuple[int, int]:
    least = most = parts.items[0][3][0]
    for _, _, _, time, _ in parts.items:
        for row in range(len(time)):
            least, most = min(least, time[row]), max(most, time[row])
    return least // pane_ms, most // pane_ms


@kernel
def counting_sort(
    parts: EventColumns, pane_ms: int, first: int, width: int, groups: int
) -> tuple[Ints, Hashes, Floats]:
    """A stable counting sort straight from the parts: where each group starts, and the rows."""
    starts = np.zeros(groups + 2, np.int64)
    for numbers, series, _, time, _ in parts.items:
        for row in range(len(series)):
            starts[_group(numbers, series, time, row, pane_ms, first, width) + np.uint64(2)] += 1
    for group in range(groups):
        starts[group + 2] += starts[group + 1]
    users, values = allocate(starts[-1]).view(np.uint64), allocate(starts[-1]).view(np.float64)
    for numbers, series, user, time, value in parts.items:
        for row in range(len(series)):
            cursor = _group(numbers, series, time, row, pane_ms, first, width) + np.uint64(1)
            at = np.uint64(starts[cursor])
            users[at], values[at] = user[row], value[row]
            starts[cursor] += 1
    return starts[:-1], users, values


@inline
def _group(
    numbers: Ints, series: Ints, time: Ints, row: int, pane_ms: int, first: int, width: int
) -> np.uint64:
    pane = max(time[row] // pane_ms - first, 0) if width > 1 else 0
    return np.uint64(numbers[np.uint64(series[row])] * width + pane)


@kernel
def extremes(values: Floats, ranges: Ints) -> tuple[Floats, Floats]:
    lows, highs = np.empty(len(ranges)), np.empty(len(ranges))
    for i in range(len(ranges)):
        low, high = math.inf, -math.inf
        for value in values[ranges[i, 0] : ranges[i, 1]]:
            low, high = min(low, value), max(high, value)
        lows[i], highs[i] = low, high
    return lows, highs
