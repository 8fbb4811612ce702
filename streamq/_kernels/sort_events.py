"""Joins, sorts and scans columns of events."""

import math

import numpy as np

from streamq._kernels.decorators import inline, kernel
from streamq._kernels.large_arrays import in_huge_pages
from streamq._kernels.typed_list import TypedList
from streamq.arrays import Floats, Hashes, Ints

EventColumns = TypedList[tuple[Ints, Ints, Hashes, Ints, Floats]]
"""For each batch: a map from its series numbers to shared ones, then series, user, time, value."""


@kernel
def order_by(groups: Ints, count: int) -> tuple[Ints, Ints]:
    """A stable sort of integers from 0 up to `count`.

    Returns the order of the rows, and the index in that order at which each integer starts.
    """
    starts, order = np.zeros(count + 2, np.int64), np.empty(len(groups), np.int64)
    for group in groups:
        starts[group + 2] += 1
    for group in range(count):
        starts[group + 2] += starts[group + 1]
    for row in range(len(groups)):
        order[starts[groups[row] + 1]] = row
        starts[groups[row] + 1] += 1
    return order, starts[:-1]


@kernel
def concatenate(batches: EventColumns, rows: int) -> tuple[Ints, Hashes, Ints, Floats]:
    """The series, user, time and value columns of all the batches, which have `rows` in all."""
    series, user = np.empty(rows, np.int64), np.empty(rows, np.uint64)
    time, value = np.empty(rows, np.int64), np.empty(rows, np.float64)
    at = 0
    for numbers, old_series, old_user, old_time, old_value in batches.items:
        for row in range(len(old_series)):
            series[at], user[at] = numbers[old_series[row]], old_user[row]
            time[at], value[at] = old_time[row], old_value[row]
            at += 1
    return series, user, time, value


@kernel
def pane_range(batches: EventColumns, pane_ms: int) -> tuple[int, int]:
    """The numbers of the first and last panes that have events. No batch may be empty."""
    least = most = batches.items[0][3][0]
    for _, _, _, time, _ in batches.items:
        for row in range(len(time)):
            least, most = min(least, time[row]), max(most, time[row])
    return least // pane_ms, most // pane_ms


@kernel
def counting_sort(
    batches: EventColumns, pane_ms: int, first: int, width: int, groups: int
) -> tuple[Ints, Hashes, Ints, Floats]:
    """A stable sort of the rows by series and pane, without joining the batches first.

    A row's group is `series * width + pane - first`, and panes before `first` count as `first`.
    Returns the row at which each group starts, and the sorted users, times and values.
    """
    starts = np.zeros(groups + 2, np.int64)
    for numbers, series, _, time, _ in batches.items:
        for row in range(len(series)):
            starts[_group(numbers, series, time, row, pane_ms, first, width) + np.uint64(2)] += 1
    for group in range(groups):
        starts[group + 2] += starts[group + 1]
    users = in_huge_pages(np.empty(starts[-1], np.uint64))
    times = in_huge_pages(np.empty(starts[-1], np.int64))
    values = in_huge_pages(np.empty(starts[-1], np.float64))
    for numbers, series, user, time, value in batches.items:
        for row in range(len(series)):
            cursor = _group(numbers, series, time, row, pane_ms, first, width) + np.uint64(1)
            at = np.uint64(starts[cursor])
            users[at], times[at], values[at] = user[row], time[row], value[row]
            starts[cursor] += 1
    return starts[:-1], users, times, values


@inline
def _group(
    numbers: Ints, series: Ints, time: Ints, row: int, pane_ms: int, first: int, width: int
) -> np.uint64:
    pane = max(time[row] // pane_ms - first, 0) if width > 1 else 0
    return np.uint64(numbers[np.uint64(series[row])] * width + pane)


@kernel
def extremes(values: Floats, ranges: Ints) -> tuple[Floats, Floats]:
    """The least and the greatest of the values in each (start, stop) of `ranges`."""
    lows, highs = np.empty(len(ranges)), np.empty(len(ranges))
    for i in range(len(ranges)):
        low, high = math.inf, -math.inf
        for value in values[ranges[i, 0] : ranges[i, 1]]:
            low, high = min(low, value), max(high, value)
        lows[i], highs[i] = low, high
    return lows, highs
