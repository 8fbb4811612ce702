"""Many summaries laid end to end, so that one array operation serves them all.

Throughout `stats`, an array has a row for each summary and a column for each quantile. NaN means
unknown and an infinity means unbounded. Whatever is read from an empty summary is NaN.
"""

from collections.abc import Sequence
from copy import copy
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from streamq.arrays import Bools, Floats, Ints
from streamq.sketch.bins import DEFAULT_LAYOUT, MIN_VALUE, require_same_layout
from streamq.sketch.summary import Summary
from streamq.stats.cumulative_sums import CumulativeSums


class Bin(NamedTuple):
    """Occupied bins, as found in a batch."""

    position: Ints
    """Among the occupied bins of its own summary."""
    before: Floats
    through: Floats
    """The events in lower bins, and those together with its own."""
    lower: Floats
    upper: Floats
    """Its edges, drawn in to the least and greatest values seen."""
    clipped: Bools
    """Whether it is outside the layout's bounds, where events cannot be taken as evenly spread."""


class SummaryBatch:
    """The histograms of `summaries`, whose values lie within `low` to `high` if those are given."""

    def __init__(
        self, summaries: Sequence[Summary], low: ArrayLike = 0.0, high: ArrayLike = np.inf
    ) -> None:
        layouts = [summary.layout for summary in summaries if summary.events]
        self.layout = layouts[0] if layouts else DEFAULT_LAYOUT
        for layout in layouts:
            if layout is not self.layout:
                require_same_layout(self.layout, layout)
        self.summaries = np.fromiter(summaries, object, len(summaries))
        totals = [(s.events, s.users, s.squares, s.heaviest, 0, 0) for s in summaries]
        self._totals = np.array(totals, np.float64).reshape(-1, 6)
        known = np.less_equal(low, high)
        self._totals[:, 4] = np.where(known & np.greater_equal(low, MIN_VALUE), low, 0.0)
        self._totals[:, 5] = np.where(known, high, np.inf)
        self._running, self._which = CumulativeSums(summaries), np.arange(len(summaries))

    @property
    def events(self) -> Floats:
        return self._totals[:, 0:1]

    @property
    def users(self) -> Floats:
        return self._totals[:, 1:2]

    @property
    def squares(self) -> Floats:
        return self._totals[:, 2:3]

    @property
    def heaviest(self) -> Floats:
        return self._totals[:, 3:4]

    def take(self, rows: Ints) -> "SummaryBatch":
        """The given summaries, sharing this batch's memory."""
        taken = copy(self)
        taken.summaries, taken._totals = self.summaries[rows], self._totals[rows]
        taken._which = self._which[rows]
        return taken

    def find(self, ranks: Floats) -> Bin:
        """The bin that holds each rank. A rank past either end gets the bin at that end."""
        position, bins, before, through = self._running.find(self._which, ranks)
        low, high = self._totals[:, 4:5], self._totals[:, 5:6]
        lower, upper = (
            np.where(self.events > 0, np.clip(edge(bins), low, high), np.nan)
            for edge in (self.layout.lower, self.layout.upper)
        )
        clipped = self.layout.clipped(bins) & (self.events > 0)
        return Bin(position, before, through, lower, upper, clipped)

    def sums_under(self, position: Ints, fraction: Floats) -> Floats:
        """See `CumulativeSums.under`."""
        return self._running.under(self._which, position, fraction)

    def value_at(self, ranks: Floats) -> Floats:
        """The value with this many events under it, if each bin's events are evenly spread."""
        found = self.find(ranks)
        fraction = np.clip((ranks - found.before) / (found.through - found.before), 0, 1)
        return found.lower + fraction * np.where(found.clipped, np.nan, found.upper - found.lower)
