"""Puts a batch in order of series and then of pane, so that whatever takes rows takes a range."""

from bisect import bisect_left
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamq.arrays import Floats, Hashes, Ints, inline, kernel
from streamq.config.state import PANE_SECONDS
from streamq.events import Columns, Events, SeriesKey, numbered, order_by
from streamq.machine import allocate
from streamq.state.chunk import Ordered, Rows
from streamq.state.spans import Spans

_PANE_MS = PANE_SECONDS * 1000


class Arranged(NamedTuple):
    """The rows of one series. Those too old for any pane come first."""

    key: SeriesKey
    first_row: int
    panes: list[int]
    starts: list[int]
    """Where each of the panes starts, and then where the series ends."""

    @property
    def everything(self) -> Rows:
        return self.first_row, self.starts[-1]

    def within(self, span: range) -> Rows:
        first, stop = bisect_left(self.panes, span.start), bisect_left(self.panes, span.stop)
        return self.starts[first], self.starts[stop]


def arrange(parts: Sequence[Events], spans: Spans) -> tuple[Ordered, list[Arranged]]:
    """The rows of one or more parts, none of them empty, and those of each series that has any."""
    keys, columns = numbered(parts)
    oldest, (earliest, last) = spans.oldest, _pane_range(columns)
    first = int(min(max(earliest, oldest - 1), last))  # The panes too old to keep count as one.
    width, rows = last - first + 1, sum(map(len, parts))
    extras = any(part.binned is not None or part.covariates is not None for part in parts)
    if extras or len(keys) * width > 4 * rows:
        names, starts, ordered = _by_order(Events.concat(parts), first, width)
    else:
        names = np.arange(len(keys) * width)
        starts, user, value = _scatter(columns, first, width, len(names))
        ordered = Ordered(user, value, None, None)
    used = np.flatnonzero(np.diff(starts))
    arranged: list[Arranged] = []
    for name, start, stop in np.transpose([names[used], starts[used], starts[used + 1]]).tolist():
        key, pane = keys[name // width], first + name % width
        if not arranged or arranged[-1].key is not key:
            arranged.append(Arranged(key, start, [], [start]))
        if pane < oldest:
            arranged[-1].starts[0] = stop
        else:
            arranged[-1].panes.append(pane)
            arranged[-1].starts.append(stop)
    return ordered, arranged


def _by_order(events: Events, first: int, width: int) -> tuple[Ints, Ints, Ordered]:
    """The groups, where each starts, and the rows. Slower than `_scatter`, but it takes any."""
    groups = np.maximum(events.time // _PANE_MS - first, 0) + events.series * width
    if len(events.keys) * width > 4 * len(events):
        names, groups = np.unique(groups, return_inverse=True)
    else:
        names = np.arange(len(events.keys) * width)
    order, starts = order_by(groups, len(names))
    whole = Ordered(events.user, events.value, events.binned, events.covariates)
    return names, starts, whole.take(order)


@kernel
def _pane_range(parts: Columns) -> tuple[int, int]:
    least = most = parts.items[0][3][0]
    for _, _, _, time, _ in parts.items:
        for row in range(len(time)):
            least, most = min(least, time[row]), max(most, time[row])
    return least // _PANE_MS, most // _PANE_MS


@kernel
def _scatter(parts: Columns, first: int, width: int, groups: int) -> tuple[Ints, Hashes, Floats]:
    """A stable counting sort straight from the parts: where each group starts, and the rows."""
    starts = np.zeros(groups + 2, np.int64)
    for numbers, series, _, time, _ in parts.items:
        for row in range(len(series)):
            starts[_group(numbers, series, time, row, first, width) + np.uint64(2)] += 1
    for group in range(groups):
        starts[group + 2] += starts[group + 1]
    users, values = allocate(starts[-1]).view(np.uint64), allocate(starts[-1]).view(np.float64)
    for numbers, series, user, time, value in parts.items:
        for row in range(len(series)):
            cursor = _group(numbers, series, time, row, first, width) + np.uint64(1)
            at = np.uint64(starts[cursor])
            users[at], values[at] = user[row], value[row]
            starts[cursor] += 1
    return starts[:-1], users, values


@inline
def _group(numbers: Ints, series: Ints, time: Ints, row: int, first: int, width: int) -> np.uint64:
    pane = max(time[row] // _PANE_MS - first, 0) if width > 1 else 0
    return np.uint64(numbers[np.uint64(series[row])] * width + pane)
