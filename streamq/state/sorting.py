"""Puts a batch in order of series and then of pane, so that whatever takes rows takes a range."""

from bisect import bisect_left
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamq._kernels.sort_events import counting_sort, order_by, pane_range
from streamq.arrays import Ints
from streamq.config.state import PANE_SECONDS
from streamq.events import Events, SeriesKey, with_common_keys
from streamq.state.chunk import Ordered, Rows
from streamq.state.window_spans import WindowSpans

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


def arrange(parts: Sequence[Events], spans: WindowSpans) -> tuple[Ordered, list[Arranged]]:
    """The rows of one or more parts, none of them empty, and those of each series that has any."""
    keys, columns = with_common_keys(parts)
    oldest, (earliest, last) = spans.oldest, pane_range(columns, _PANE_MS)
    first = int(min(max(earliest, oldest - 1), last))  # The panes too old to keep count as one.
    width, rows = last - first + 1, sum(map(len, parts))
    extras = any(part.binned is not None or part.covariates is not None for part in parts)
    if extras or len(keys) * width > 4 * rows:
        names, starts, ordered = _by_order(Events.concat(parts), first, width)
    else:
        names = np.arange(len(keys) * width)
        starts, user, value = counting_sort(columns, _PANE_MS, first, width, len(names))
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
    """The groups, where each starts, and the rows."""
    groups = np.maximum(events.time // _PANE_MS - first, 0) + events.series * width
    if len(events.keys) * width > 4 * len(events):
        names, groups = np.unique(groups, return_inverse=True)
    else:
        names = np.arange(len(events.keys) * width)
    order, starts = order_by(groups, len(names))
    whole = Ordered(events.user, events.value, events.binned, events.covariates)
    return names, starts, whole.take(order)
