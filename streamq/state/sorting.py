"""Sorts events by series and pane, so that each series, window and pane is a contiguous slice."""

from bisect import bisect_left
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamq._kernels.sort_events import counting_sort, order_by, pane_range
from streamq.arrays import Floats, Hashes, Ints
from streamq.config.state import PANE_MS
from streamq.events import Events, Origin, SeriesKey, with_common_keys
from streamq.state.window_spans import WindowSpans

_MAX_BUCKETS_PER_ROW = 4
"""A counting sort has a bucket for every (series, pane), so it is slow if most are empty."""

RowRange = tuple[int, int]
"""The start and stop of a slice of `SortedEvents`."""


class SortedEvents(NamedTuple):
    """The columns of `Events` that are still needed after sorting."""

    user: Hashes
    time: Ints
    value: Floats
    binned: Ints | None = None
    covariates: Floats | None = None
    origin: Ints | None = None

    @property
    def counts(self) -> Ints | None:
        """The events in each row, or None where every row is one event."""
        return None if self.binned is None else np.maximum(self.binned, 1)

    def take(self, rows: Ints | slice) -> "SortedEvents":
        return SortedEvents._make(None if column is None else column[rows] for column in self)


class SeriesRows(NamedTuple):
    """Where one series is in `SortedEvents`. Its rows that are too old for any pane come first."""

    key: SeriesKey
    first_row: int
    panes: list[int]
    """The numbers of the panes that have rows, rising."""
    starts: list[int]
    """Where each of those panes starts, and then where the series ends."""

    @property
    def all(self) -> RowRange:
        return self.first_row, self.starts[-1]

    @property
    def size(self) -> int:
        return self.starts[-1] - self.first_row

    def moved(self, offset: int) -> "SeriesRows":
        """Its place once the first `offset` rows are cut off."""
        starts = [start - offset for start in self.starts]
        return SeriesRows(self.key, self.first_row - offset, self.panes, starts)

    def by_pane(self) -> dict[int, RowRange]:
        return {pane: (self.starts[i], self.starts[i + 1]) for i, pane in enumerate(self.panes)}

    def by_window(self, spans: WindowSpans) -> dict[str, RowRange]:
        """The rows of each rolling window that has any."""
        ranges = {}
        for name, span in spans.windows.items():
            first, stop = bisect_left(self.panes, span.start), bisect_left(self.panes, span.stop)
            if first < stop:
                ranges[name] = self.starts[first], self.starts[stop]
        return ranges


def sort_by_series_and_pane(
    batches: Sequence[Events], spans: WindowSpans
) -> tuple[SortedEvents, tuple[Origin, ...], list[SeriesRows]]:
    """Sort the rows of one or more batches, none of them empty. The sort is stable.

    Returns the rows, the origins that they refer to, and the location of each series that has any.
    """
    keys, columns = with_common_keys(batches)
    oldest, (earliest, last) = spans.oldest, pane_range(columns, PANE_MS)
    # A row's bucket is `series * width + pane - first`. Panes too old to keep share one bucket.
    first = int(min(max(earliest, oldest - 1), last))
    width, rows = last - first + 1, sum(map(len, batches))
    extra_columns = any(
        column is not None for one in batches for column in (one.binned, one.covariates, one.origin)
    )
    origins: tuple[Origin, ...] = ()
    if extra_columns or len(keys) * width > _MAX_BUCKETS_PER_ROW * rows:
        joined = Events.concat(batches)
        origins, (buckets, starts, events) = joined.origins, _general_sort(joined, first, width)
    else:
        buckets = np.arange(len(keys) * width)
        starts, user, time, value = counting_sort(columns, PANE_MS, first, width, len(buckets))
        events = SortedEvents(user, time, value)

    used = np.flatnonzero(np.diff(starts))
    occupied = np.transpose([buckets[used], starts[used], starts[used + 1]])
    series: list[SeriesRows] = []
    for bucket, start, stop in occupied.tolist():
        key, pane = keys[bucket // width], first + bucket % width
        if not series or series[-1].key is not key:
            series.append(SeriesRows(key, start, [], [start]))
        if pane < oldest:
            series[-1].starts[0] = stop
        else:
            series[-1].panes.append(pane)
            series[-1].starts.append(stop)
    return events, origins, series


def _general_sort(events: Events, first: int, width: int) -> tuple[Ints, Ints, SortedEvents]:
    """The slower sort, for extra columns or sparse buckets. Returns buckets, starts and rows."""
    of_row = np.maximum(events.time // PANE_MS - first, 0) + events.series * width
    if len(events.keys) * width > _MAX_BUCKETS_PER_ROW * len(events):
        buckets, of_row = np.unique(of_row, return_inverse=True)
    else:
        buckets = np.arange(len(events.keys) * width)
    order, starts = order_by(of_row, len(buckets))
    unsorted = SortedEvents(*(getattr(events, name) for name in SortedEvents._fields))
    return buckets, starts, unsorted.take(order)
