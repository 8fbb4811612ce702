"""Reads a series' timeline as arrays, in periods of time that an arm and its control share."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from streamq.arrays import Floats, Ints
from streamq.sketch.bins import Layout
from streamq.sketch.cells import NO_CELLS
from streamq.sketch.coarse_bins import coarse_log_edges
from streamq.state.timeline import (
    FAILED,
    PERIODS_PER_DOUBLING,
    USER_GROUPS,
    Table,
    Timeline,
    period_of,
    split_ids,
)
from streamq.stats.group_variance import Groups
from streamq.stats.over_time import Means


class Periods(NamedTuple):
    """Consecutive periods, each from one of `starts` up to one of `ends`. These are minutes."""

    starts: Ints
    ends: Ints

    def position_of(self, minutes: Ints) -> Ints:
        return self.starts.searchsorted(minutes, "right") - 1

    def add_up(self, minutes: Ints, amounts: Floats) -> Floats:
        return np.bincount(self.position_of(minutes), amounts, len(self.starts)).astype(np.float64)


@lru_cache(256)
def periods_until(last: int, table: Table) -> Periods:
    """All the periods of a table, when the newest minute is `last`."""
    levels, steps = np.arange(32)[:, None], np.arange(2 * PERIODS_PER_DOUBLING[table] + 3)
    minutes = np.maximum((last >> levels) - steps << levels, 0)
    starts = np.unique(period_of(minutes.ravel(), last, table))
    return Periods(starts, np.append(starts[1:], last + 1))


class PeriodCounts:
    """One table of one timeline. The matrices that it gives have a column for each bin.

    The first column is for failures, and the rest span the occupied bins of values.
    """

    def __init__(self, timeline: Timeline | None, table: Table, last: int) -> None:
        """`last` is the newest minute of this series and of any that it is compared with."""
        sets = (timeline.tables[table] if timeline else ()) or (NO_CELLS,)
        ids, bins, counts = map(np.concatenate, zip(*(one.rows() for one in sets), strict=True))
        self.periods = periods_until(last, table)
        minutes, self._label = split_ids(ids)
        self._period, self._count = self.periods.position_of(minutes), counts.astype(np.float64)
        highest = int(bins.max(initial=1))
        self._skipped = int(bins.min(where=bins != FAILED, initial=highest)) - 1
        self._column = np.maximum(bins - self._skipped, 0)
        self._width = highest - self._skipped + 1

    def by_label(self, weights: Floats, labels: int = 1) -> Floats:
        """A row for each label, where the events of each period count with its weight."""
        return self._matrix(self._label, labels, weights)

    def by_occupied_label(self, weights: Floats) -> tuple[Ints, Floats]:
        """The labels that have any weight, and their rows."""
        totals = np.bincount(self._label, self._count * weights[self._period])
        labels, rows = np.flatnonzero(totals), np.maximum(np.cumsum(totals > 0) - 1, 0)
        matrix = self._matrix(rows[self._label], max(len(labels), 1), weights)
        return labels, matrix[: len(labels)]

    def size(self, weights: Floats, *, with_failures: bool) -> float:
        """Kish's effective number of events, (Σw)² / Σw²."""
        counts = self._count if with_failures else self._count * (self._column > 0)
        events = np.bincount(self._period, counts, len(weights))
        squares = float(events @ weights**2)
        return float(events @ weights) ** 2 / squares if squares else 0.0

    def groups(self, weights: Floats, *, with_failures: bool) -> Groups:
        counts = self.by_label(weights, USER_GROUPS)[:, 0 if with_failures else 1 :]
        return Groups(counts, self.size(weights, with_failures=with_failures))

    def means(self, weights: Floats, layout: Layout | None) -> Means:
        """Of the logarithms of the values, or without a layout of whether events failed.

        Periods of no weight are left empty.
        """
        counts = self._matrix(self._period, len(weights), (weights > 0).astype(np.float64))
        if layout is None:
            return Means.of(counts, (np.arange(self._width) == 0).astype(np.float64))
        edges = self.log_edges(layout)
        return Means.of(counts[:, 1:], (edges[:-1] + edges[1:]) / 2)

    def log_edges(self, layout: Layout) -> Floats:
        """Those of the columns of values, unless the table joins bins."""
        return coarse_log_edges(layout)[self._skipped : self._skipped + self._width]

    def in_coarse_bins(self, row: Floats, bins: int) -> Floats:
        """The counts of values in a row of a matrix, with an entry for each of all `bins`."""
        return np.pad(row[1:], (self._skipped, bins - self._skipped - self._width + 1))

    def _matrix(self, row: Ints, rows: int, weights: Floats) -> Floats:
        cells, amounts = row * self._width + self._column, self._count * weights[self._period]
        sums = np.bincount(cells, amounts, rows * self._width).astype(np.float64)
        return sums.reshape(rows, self._width)
