"""Puts a batch in order of series and then of pane, so that whatever takes rows takes a range."""

from bisect import bisect_left
from typing import NamedTuple

import numpy as np

from streamq.arrays import Ints, kernel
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


def arrange(events: Events, spans: Spans) -> tuple[Events, list[Arranged]]:
    """The events in that order, and the rows of each series that has any."""
    if not len(events):
        return events, []
    oldest, last = spans.oldest, int(events.time.max()) // _PANE_MS
    # The panes that are too old to keep count as one.
    first = int(min(max(int(events.time.min()) // _PANE_MS, oldest - 1), last))
    if first == last:
        order = order_by(events.series, len(events.keys))[0]
    else:
        panes = np.maximum(events.time // _PANE_MS - first, 0)
        order = np.argsort(panes.astype(np.min_scalar_type(last - first)), kind="stable")
        order = order[order_by(events.series[order], len(events.keys))[0]]
    events = events.take(order)
    arranged: list[Arranged] = []
    for series, pane, start, stop in _stretches(events.series, events.time, first):
        if not arranged or arranged[-1].series != series:
            arranged.append(Arranged(series, start, [], [start]))
        if pane < oldest:
            arranged[-1].starts[0] = stop
        else:
            arranged[-1].panes.append(pane)
            arranged[-1].starts.append(stop)
    return events, arranged


@kernel
def _stretches(series: Ints, time: Ints, first_pane: int) -> list[tuple[int, int, int, int]]:
    """The series, pane, start and stop of each stretch of rows that share the first two."""
    found, stop = [], 0
    while stop < len(series):
        start, pane = stop, max(time[stop] // _PANE_MS, first_pane)
        ends = (pane + 1) * _PANE_MS
        while stop < len(series) and series[stop] == series[start] and time[stop] < ends:
            stop += 1
        found.append((series[start], pane, start, stop))
    return found
