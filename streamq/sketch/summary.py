"""The summary: a few sums for each occupied bin, from which quantiles and their errors follow.

A user has N events, c of them in a given bin and P in the bins below it. For each bin the summary
keeps the sums over users of c, c², cP and cN, and overall the number of users and the sum of N².
Its size does not depend on the number of users, and summaries of disjoint users add. Summaries of
the same users, such as two panes or two segments, must never be added: a user's counts have to be
complete before they are squared.

Where users' counts are kept in coarse bins, `coarse` holds these sums for the coarse bins, and the
summary's own rows give only the counts.

The sums are integers: exact while the sum of N² is under 2^53, and good to rounding error
beyond.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from streamq._kernels.summary_sums import Bins, C, Sums, Words, add_sums, as_words
from streamq.arrays import Floats, Ints, contiguous
from streamq.sketch.bins import DEFAULT_LAYOUT, Layout, require_same_layout
from streamq.sketch.coarse_bins import coarse_bin_map


class BinSums(NamedTuple):
    """The occupied bins, rising, and a row of four sums for each."""

    bins: Ints | Bins
    sums: Sums

    @property
    def table(self) -> tuple[Bins, Words]:
        """The same, for a kernel."""
        return contiguous(self.bins, np.int32), as_words(self.sums)


NO_SUMS = BinSums(np.empty(0, np.int32), np.empty((0, 4)))


@dataclass(frozen=True, slots=True, eq=False)
class Summary:
    """Immutable. The default is the summary of no events."""

    layout: Layout = DEFAULT_LAYOUT
    bins: Ints | Bins = field(default_factory=lambda: np.empty(0, np.int32))
    """The occupied bins, rising."""
    sums: Sums = field(default_factory=lambda: np.empty((0, 4)))
    """A row of four sums for each occupied bin. Convert to floats before doing arithmetic."""
    events: int = 0
    users: int = 0
    """K, the number of independent clusters."""
    squares: float = 0.0
    """The sum of N²."""
    heaviest: int = 0
    """The greatest N."""
    coarse: BinSums | None = None
    """If set, it gives the sums under the edges of its bins, and under no other cut."""

    @property
    def counts(self) -> Floats:
        """The merged histogram: the events in each occupied bin."""
        return self.sums[:, C].astype(np.float64)

    @property
    def fine(self) -> BinSums:
        return BinSums(self.bins, self.sums)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Summary)
            and (self.layout, self.events, self.users, self.squares, self.heaviest)
            == (other.layout, other.events, other.users, other.squares, other.heaviest)
            and all(map(np.array_equal, self.fine, other.fine))
            and all(map(np.array_equal, self.coarse or NO_SUMS, other.coarse or NO_SUMS))
        )

    def __add__(self, other: "Summary") -> "Summary":
        require_same_layout(self.layout, other.layout)
        coarse = None
        if self.coarse or other.coarse:
            self, other = self.coarsened(), other.coarsened()
            assert self.coarse
            assert other.coarse
            coarse = BinSums(*add_sums(*self.coarse.table, *other.coarse.table))
        return Summary(
            self.layout,
            *add_sums(*self.fine.table, *other.fine.table),
            events=self.events + other.events,
            users=self.users + other.users,
            squares=self.squares + other.squares,
            heaviest=max(self.heaviest, other.heaviest),
            coarse=coarse,
        )

    @staticmethod
    def merge(parts: Sequence["Summary"]) -> "Summary":
        """The sum of one or more summaries of disjoint users."""
        return reduce(Summary.__add__, parts)

    def ignoring_users(self) -> "Summary":
        """The summary of the same values if every event came from a user of its own."""
        sums = self.counts[:, None] * np.array([1.0, 1.0, 0.0, 1.0])
        n = self.events
        return Summary(self.layout, self.bins, sums, n, n, float(n), min(n, 1))

    def coarsened(self) -> "Summary":
        """The summary of the same events if users' counts were kept in coarse bins."""
        if self.coarse:
            return self
        bins, firsts = np.unique(coarse_bin_map(self.layout)[self.bins], return_index=True)
        coarse = BinSums(bins, np.add.reduceat(self.sums.astype(np.float64), firsts))
        return replace(self, sums=self.ignoring_users().sums, coarse=coarse)
