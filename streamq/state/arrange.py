"""Puts a batch in order of series and then of pane, so that whatever takes rows takes a range."""

from bisect import bisect_left
from typing import NamedTuple

import numpy as np

from streamq.arrays import Ints
from streamq.config.state import PANE_SECONDS
from streamq.events import Events, order_by
from streamq.state.chunk import Rows
from streamq.state.spans import Spans

_PANE_MS = PANE_SECONDS * 1000


class Arranged(NamedTuple):
    """The rows of one series. Those too old for any pane come first."""

    series: int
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


def arrange(events: Events, spans: Spans) -> tuple[Ints, list[Arranged]]:
    """That order of one or more rows, and the rows of each series that has any."""
    oldest, last = spans.oldest, int(events.time.max()) // _PANE_MS
    # The panes that are too old to keep count as one.
    first = int(min(max(int(events.time.min()) // _PANE_MS, oldest - 1), last))
    groups, width = events.series, last - first + 1
    if width > 1:
        groups = np.maximum(events.time // _PANE_MS - first, 0) + groups * width
    if len(events.keys) * width > 4 * len(events):
        names, groups = np.unique(groups, return_inverse=True)
    else:
        names = np.arange(len(events.keys) * width)
    order, starts = order_by(groups, len(names))
    used = np.flatnonzero(np.diff(starts))
    arranged: list[Arranged] = []
    for name, start, stop in np.transpose([names[used], starts[used], starts[used + 1]]).tolist():
        series, pane = name // width, first + name % width
        if not arranged or arranged[-1].series != series:
            arranged.append(Arranged(series, start, [], [start]))
        if pane < oldest:
            arranged[-1].starts[0] = stop
        else:
            arranged[-1].panes.append(pane)
            arranged[-1].starts.append(stop)
    return order, arranged
