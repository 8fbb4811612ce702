"""A sparse histogram for every user, with a summary that is always current.

An update rewrites the cells of the users in it, and replaces their terms in the summary. Its cost
therefore depends on those users, and not on how many are held.
"""

from collections.abc import Sequence

import numpy as np

from streamq._kernels.cell_arena import empty_arena
from streamq._kernels.compress_cells import compress_arenas
from streamq._kernels.count_crossovers import count_crossovers
from streamq._kernels.summary_sums import as_sums
from streamq._kernels.typed_list import typed_list
from streamq._kernels.update_histograms import (
    CELLS,
    COUNTERS,
    EVENTS,
    HEAVIEST,
    RESERVED,
    USERS,
    Update,
    Updated,
    update_each,
)
from streamq._kernels.user_table import empty_table, users_in
from streamq.arrays import Floats, Hashes, Ints
from streamq.batching import in_batches
from streamq.sketch.bins import DEFAULT_LAYOUT, Layout
from streamq.sketch.cells import Cells
from streamq.sketch.compressed_cells import CompressedCells
from streamq.sketch.summary import Summary

_EXACT_BELOW = 2.0**53
# Outgrown arrays are freed only when the kernel returns, so this bounds the extra memory of a call.
_BATCH_BYTES = 2**25

Changes = Sequence[tuple["UserHistograms", Cells]]
"""Cells to add to, or remove from, each of several `UserHistograms`. None may appear twice."""


class UserHistograms:
    """Not thread-safe. The summaries and cells that it returns are immutable."""

    def __init__(self, layout: Layout = DEFAULT_LAYOUT, users: int = 0) -> None:
        """`users` is how many to make room for. Cells that are read in blocks need that.

        They come in the order of the table, so each block would crowd one part of a smaller one.
        """
        self._clear(layout, users)

    def add(self, cells: Cells) -> None:
        UserHistograms.add_each([(self, cells)])

    @staticmethod
    def add_each(changes: Changes) -> None:
        UserHistograms._update_each(changes, 1)

    @staticmethod
    def remove_each(changes: Changes) -> None:
        """Subtract cells that were added before."""
        exact = [histograms.summary.squares < _EXACT_BELOW for histograms, _ in changes]
        UserHistograms._update_each(changes, -1)
        for (histograms, _), was_exact in zip(changes, exact, strict=True):
            if not histograms.summary.events:  # Free the memory.
                histograms._clear(histograms.summary.layout)
            elif not was_exact:  # Rebuild the sums, or their rounding errors would stay for good.
                remaining = histograms.cells()
                histograms._clear(histograms.summary.layout)
                histograms.add(remaining)

    @staticmethod
    def crossovers_of_each(metrics: Sequence[Sequence[tuple["UserHistograms", Hashes]]]) -> Ints:
        """Count the crossovers that adding some users would cause, without adding them.

        A metric is a list of its arms, each with the distinct users of its next batch. Its row of
        the result has two counts: the users who reach their second arm, and all the occasions on
        which a user who is already in an arm enters another.
        """
        arms = [(histograms._table, users) for metric in metrics for histograms, users in metric]
        return count_crossovers(typed_list(arms), np.cumsum(list(map(len, metrics))))

    def users(self) -> Hashes:
        return users_in(self._table)

    def cells(self) -> Cells:
        """A copy of all the cells."""
        return CompressedCells.expand_each(UserHistograms.compress_each([self]))[0]

    @staticmethod
    def compress_each(many: Sequence["UserHistograms"]) -> list[CompressedCells]:
        """A copy of all the cells of each."""
        for one in many:
            one._require_intact()
        stores = [(o._table, o._arena, o.summary.users, o._counters[RESERVED]) for o in many]
        copies = compress_arenas(typed_list(stores)) if many else []
        return [
            CompressedCells(users, data, int(one._counters[CELLS]), one.summary.events)
            for one, (users, data) in zip(many, copies, strict=True)
        ]

    @property
    def nbytes(self) -> int:
        summary = self.summary
        return self._table.nbytes + self._arena.nbytes + summary.bins.nbytes + summary.sums.nbytes

    def _clear(self, layout: Layout, users: int = 0) -> None:
        self._updating = True
        self.summary = Summary(layout)
        self._table, self._arena = empty_table(users), empty_arena()
        self._counters = np.zeros(COUNTERS, np.int64)
        self._updating = False

    @staticmethod
    def _update_each(changes: Changes, sign: int) -> None:
        changes = [(one, cells) for one, cells in changes if len(cells)]
        for batch in in_batches(changes, [one.nbytes for one, _ in changes], _BATCH_BYTES):
            updates = typed_list([one._begin_update(cells) for one, cells in batch])
            for (one, _), updated in zip(batch, update_each(updates, sign), strict=True):
                one._finish_update(updated)

    def _require_intact(self) -> None:
        """An update that was interrupted can leave the table pointing into a freed arena."""
        if self._updating:
            raise RuntimeError("an earlier change to this histogram was interrupted; build it anew")

    def _begin_update(self, cells: Cells) -> Update:
        self._require_intact()
        self._updating = True
        return self._table, self._arena, self._counters, *self.summary.fine.table, cells.arrays

    def _finish_update(self, updated: Updated) -> None:
        self._table, self._arena, bins, sums, squares = updated
        before, counters = self.summary, self._counters.tolist()
        totals = counters[EVENTS], counters[USERS], before.squares + squares, counters[HEAVIEST]
        self.summary = Summary(before.layout, bins, as_sums(sums), *totals)
        self._updating = False


def summarize(users: Hashes, values: Floats, layout: Layout = DEFAULT_LAYOUT) -> Summary:
    """The summary of some raw events."""
    histograms = UserHistograms(layout)
    histograms.add(Cells.of(users, layout.index(values)))
    return histograms.summary
