"""A batch of summaries, so that one array operation computes a statistic for all of them.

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
    """The bins that `SummaryBatch.find` returns, one for each rank."""

    position: Ints
    """The bin's position among the occupied bins of its summary."""
    before: Floats
    """The number of events in lower bins."""
    through: Floats
    """The number of events in this bin and lower ones."""
    lower: Floats
    upper: Floats
    """`lower` and `upper` are the bin's edges, clamped to the least and greatest values seen."""
    clipped: Bools
    """Whether the bin is outside the layout's bounds, where values cannot be interpolated."""


class SummaryBatch:
    """The histograms of `summaries`. `low` and `high` are each one's least and greatest values.

    They are optional, and are ignored where `low` > `high`. `resolution` has each one's absolute
    and relative uncertainty, if its values came from a coarser histogram.
    """

    def __init__(
        self,
        summaries: Sequence[Summary],
        low: ArrayLike = 0.0,
        high: ArrayLike = np.inf,
        resolution: ArrayLike = 0.0,
    ) -> None:
        layouts = [summary.layout for summary in summaries if summary.events]
        self.layout = layouts[0] if layouts else DEFAULT_LAYOUT
        for layout in layouts:
            if layout is not self.layout:
                require_same_layout(self.layout, layout)
        self.summaries = np.fromiter(summaries, object, len(summaries))
        totals = [
            (s.events, s.users, s.squares, s.heaviest, 0, 0, 0, 0, bool(s.coarse))
            for s in summaries
        ]
        self._totals = np.array(totals, np.float64).reshape(-1, 9)
        known = np.less_equal(low, high)
        self._totals[:, 4] = np.where(known & np.greater_equal(low, MIN_VALUE), low, 0.0)
        self._totals[:, 5] = np.where(known, high, np.inf)
        self._totals[:, 6:8] = resolution
        self._has_resolution = bool(np.any(resolution))
        self._indices = np.arange(len(summaries))
        self._cumulative = self._clustered = CumulativeSums([s.fine for s in summaries])
        if self.coarse.any():
            self._clustered = CumulativeSums([s.coarse or s.fine for s in summaries])

    @property
    def events(self) -> Floats:
        """n, the number of events."""
        return self._totals[:, 0:1]

    @property
    def users(self) -> Floats:
        """K, the number of users."""
        return self._totals[:, 1:2]

    @property
    def squares(self) -> Floats:
        """ΣN², where N is a user's number of events."""
        return self._totals[:, 2:3]

    @property
    def heaviest(self) -> Floats:
        """max(N), the number of events of the most active user."""
        return self._totals[:, 3:4]

    @property
    def coarse(self) -> Bools:
        """Whether users' counts are known only in coarse bins."""
        coarse: Bools = self._totals[:, 8:9] > 0
        return coarse

    def take(self, rows: Ints) -> "SummaryBatch":
        """The summaries at `rows`, as a batch that shares this one's cumulative sums."""
        taken = copy(self)
        taken.summaries, taken._totals = self.summaries[rows], self._totals[rows]
        taken._indices = self._indices[rows]
        return taken

    def find(self, ranks: Floats) -> Bin:
        """The bin that holds each rank. A rank past either end gets the bin at that end."""
        position, bins, before, through = self._cumulative.find(self._indices, ranks)
        low, high = self._totals[:, 4:5], self._totals[:, 5:6]
        lower, upper = (
            np.where(self.events > 0, np.clip(edge(bins), low, high), np.nan)
            for edge in (self.layout.lower, self.layout.upper)
        )
        clipped = self.layout.clipped(bins) & (self.events > 0)
        return Bin(position, before, through, lower, upper, clipped)

    def widen(self, values: Floats, direction: int) -> Floats:
        """The least (-1) or greatest (+1) true values that the input's resolution allows."""
        if not self._has_resolution:
            return values
        finite = np.nan_to_num(values, posinf=0)
        margin = np.maximum(self._totals[:, 6:7], self._totals[:, 7:8] * finite)
        widened: Floats = np.maximum(values + direction * margin, 0)
        return widened

    def locate(self, ranks: Floats) -> tuple[Ints, Floats]:
        """Among the bins of users' counts, the position of each rank's and the way through it."""
        position, _, before, through = self._clustered.find(self._indices, ranks)
        return position, (ranks - before) / (through - before)

    def sums_under(self, position: Ints, fraction: Floats) -> Floats:
        """See `CumulativeSums.under`. The cuts are given as by `locate`."""
        return self._clustered.under(self._indices, position, fraction)

    def value_at(self, ranks: Floats) -> Floats:
        """The value with `ranks` events below it, by linear interpolation within its bin."""
        found = self.find(ranks)
        fraction = np.clip((ranks - found.before) / (found.through - found.before), 0, 1)
        return found.lower + fraction * np.where(found.clipped, np.nan, found.upper - found.lower)
