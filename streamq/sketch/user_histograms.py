"""A sparse histogram for every user, with a summary that is always current.

An update rewrites the cells of the users it touches and replaces their terms in the summary, so
its cost follows those users and not the size of the state.
"""

from collections.abc import Sequence

import numpy as np

from streamq._kernels import cell_arena as arena
from streamq._kernels import user_table as table
from streamq._kernels.summary_sums import as_sums
from streamq._kernels.typed_list import typed_list
from streamq._kernels.update_histograms import (
    CELLS,
    COUNTERS,
    EVENTS,
    HEAVIEST,
    USERS,
    Job,
    Outcome,
    update_each,
)
from streamq.arrays import Floats, Hashes, Ints
from streamq.batching import in_batches
from streamq.sketch.bins import DEFAULT_LAYOUT, Layout
from streamq.sketch.cells import Cells
from streamq.sketch.summary import Summary

_EXACT_BELOW = 2.0**53
_LOT_BYTES = 2**25  # Arrays that an update outgrows are freed only when its whole lot is done.

Changes = Sequence[tuple["UserHistograms", Cells]]
"""No histograms may appear twice."""


class UserHistograms:
    """Not thread-safe; the summaries that it hands out are immutable."""

    def __init__(self, layout: Layout = DEFAULT_LAYOUT) -> None:
        self._clear(layout)

    def _clear(self, layout: Layout) -> None:
        self.summary = Summary(layout)
        self._table, self._arena = np.zeros((1, 2), np.int64), arena.empty_arena()
        self._counters = np.zeros(COUNTERS, np.int64)
        self._updating = False

    def add(self, cells: Cells) -> None:
        UserHistograms.add_each([(self, cells)])

    @staticmethod
    def add_each(changes: Changes) -> None:
        UserHistograms._update_each(changes, 1)

    @staticmethod
    def remove_each(changes: Changes) -> None:
        """Take out cells that were added before."""
        exact = [histograms.summary.squares < _EXACT_BELOW for histograms, _ in changes]
        UserHistograms._update_each(changes, -1)
        for (histograms, _), was_exact in zip(changes, exact, strict=True):
            # Start afresh, so that neither memory nor rounding error outlives its cause.
            if not histograms.summary.events:
                histograms._clear(histograms.summary.layout)
            elif not was_exact:
                remaining = histograms.cells()
                histograms._clear(histograms.summary.layout)
                histograms.add(remaining)

    @staticmethod
    def newcomers_elsewhere(questions: Sequence[tuple[Hashes, Sequence["UserHistograms"]]]) -> Ints:
        """Of the users that each first one lacks: how many are in just one other, and in any."""
        jobs = [(users, typed_list([one._table for one in among])) for users, among in questions]
        return table.newcomers_elsewhere(typed_list(jobs))

    def cells(self) -> Cells:
        """A copy of everything held."""
        return UserHistograms.cells_of_each([self])[0]

    @staticmethod
    def cells_of_each(many: Sequence["UserHistograms"]) -> list[Cells]:
        for one in many:
            one._require_whole()
        stores = [(one._table, one._arena, one.summary.users, one._counters[CELLS]) for one in many]
        return [Cells(*arrays) for arrays in arena.export_each(typed_list(stores))] if many else []

    @property
    def nbytes(self) -> int:
        summary = self.summary
        return self._table.nbytes + self._arena.nbytes + summary.bins.nbytes + summary.sums.nbytes

    @staticmethod
    def _update_each(changes: Changes, sign: int) -> None:
        changes = [(one, cells) for one, cells in changes if len(cells)]
        for lot in in_batches(changes, [one.nbytes for one, _ in changes], _LOT_BYTES):
            outcomes = update_each(typed_list([one._job(cells) for one, cells in lot]), sign)
            for (one, _), outcome in zip(lot, outcomes, strict=True):
                one._accept(outcome)

    def _require_whole(self) -> None:
        """An update that was cut short leaves the table pointing into an arena that is gone."""
        if self._updating:
            raise RuntimeError("an earlier change to this histogram was interrupted; build it anew")

    def _job(self, cells: Cells) -> Job:
        self._require_whole()
        self._updating = True
        return self._table, self._arena, self._counters, *self.summary.table, cells.arrays

    def _accept(self, outcome: Outcome) -> None:
        self._table, self._arena, bins, sums, squares = outcome
        before, counters = self.summary, self._counters.tolist()
        totals = counters[EVENTS], counters[USERS], before.squares + squares, counters[HEAVIEST]
        self.summary = Summary(before.layout, bins, as_sums(sums), *totals)
        self._updating = False


def summarize(users: Hashes, values: Floats, layout: Layout = DEFAULT_LAYOUT) -> Summary:
    """The summary of some raw events."""
    histograms = UserHistograms(layout)
    histograms.add(Cells.of(users, layout.index(values)))
    return histograms.summary
