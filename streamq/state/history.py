"""A series' history: a small histogram for each period of the last eight days.

Periods get longer with age, from a minute to an hour. The counts add up, so late events and a
backlog find their place, and the shards of a cluster merge to the history of one process. It has
no users, and its bins are 9% wide whatever the layout. Stored state rests on both numberings.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np

from streamq.arrays import Floats, Hashes, Ints
from streamq.config.state import PANE_MS
from streamq.errors import DamagedError
from streamq.sketch.bins import DEFAULT_LAYOUT, MAX_VALUE, MIN_VALUE, bin_count
from streamq.sketch.cells import NO_CELLS, Cells
from streamq.sketch.compressed_cells import CompressedCells
from streamq.state.timeline import FAILED
from streamq.stats.period_histograms import PeriodHistograms

_BINS_PER_DOUBLING = 8
_LOG_WIDTH = np.log(2) / _BINS_PER_DOUBLING
HISTORY_BINS = 2 + round(np.log(MAX_VALUE / MIN_VALUE) / _LOG_WIDTH)
"""After the bin of failures comes that of zero."""

_FINER_FOR = {5: 15, 15: 16, 60: 26}
"""By length in minutes: how many of the latest periods of that length are still divided."""
_HOURS_KEPT = 8 * 24 + 2
_TOO_OLD = 0
"""The id of the one row that holds everything older. Any other is the first minute of a period."""
_MAX_SETS = 8
_MAX_ROWS = 420


@dataclass(frozen=True, slots=True, eq=False)
class History:
    """Immutable. Its sets of cells add up, and the first has most of them."""

    sets: tuple[CompressedCells, ...] = ()

    @staticmethod
    def of_each(
        minutes: Ints, values: Floats | None, counts: Ints | None, ranges: Sequence[tuple[int, int]]
    ) -> list["History"]:
        """The history of each range of rows. With no `values`, they are failures."""
        bins = np.full(len(minutes), FAILED) if values is None else _bins_of(values)
        sets = CompressedCells.of_each(Cells.of_few(minutes.view(np.uint64), bins, counts, ranges))
        return [History((one,) if one.cells else ()) for one in sets]

    @staticmethod
    def merge(parts: Iterable["History"]) -> "History":
        return History(tuple(one for part in parts for one in part.sets))

    @staticmethod
    def compact_each(histories: Sequence["History"], minute: int) -> list["History"]:
        """Merge the small sets once they are many, and all of them once those are no longer small.

        Merging joins the periods that have grown old by `minute`.
        """

        def into_periods(ids: Hashes, *_: Ints) -> Hashes:
            return _period_of(ids.view(np.int64), minute).view(np.uint64)

        results = list(histories)
        due = [i for i, one in enumerate(histories) if len(one.sets) > _MAX_SETS or one._is_loose]
        kept = [0 if histories[i]._is_loose else 1 for i in due]
        sums = [histories[i].sets[n:] for i, n in zip(due, kept, strict=True)]
        merged = CompressedCells.of_each(CompressedCells.merge_each(sums, into_periods))
        for i, n, one in zip(due, kept, merged, strict=True):
            results[i] = History((*histories[i].sets[:n], one))
        return results

    def histograms(self, now: float) -> PeriodHistograms:
        """The counts of every period up to `now`. Raises `DamagedError`."""
        try:
            sets = CompressedCells.expand_each(self.sets, HISTORY_BINS) or [NO_CELLS]
        except ValueError:
            raise DamagedError("the stored history of a series cannot be right") from None
        ids, bins, counts = map(np.concatenate, zip(*(one.rows() for one in sets), strict=True))
        edges = _edges(int(1000 * now // PANE_MS))
        occupied = np.bincount(bins, minlength=2) > 0
        occupied[FAILED] = True
        occupied[1] |= occupied.sum() == 1
        width = int(occupied.sum())
        # The first and last rows catch what is too old, and what is dated after `now`.
        cells = edges.searchsorted(ids.view(np.int64), "right") * width
        cells += (np.cumsum(occupied) - 1)[bins]
        table = np.bincount(cells, counts, (len(edges) + 1) * width).reshape(-1, width)[1:-1]
        first = min(int(table.any(axis=1).argmax()), len(table) - 1)
        lower = np.log(MIN_VALUE) + (np.flatnonzero(occupied)[1:] - 2) * _LOG_WIDTH
        return PeriodHistograms(
            edges[first:], table[first:].astype(np.float64), lower, lower + _LOG_WIDTH
        )

    @property
    def nbytes(self) -> int:
        return sum(one.nbytes for one in self.sets)

    @property
    def _is_loose(self) -> bool:
        """Whether merging all the sets would save much. They are about 375 periods at the most."""
        if sum(len(one.users) for one in self.sets) > _MAX_ROWS:
            return True
        return len(self.sets) > 2 and 8 * self.nbytes > 9 * self.sets[0].nbytes + 8192


def _bins_of(values: Floats) -> Ints:
    return _bin_map()[DEFAULT_LAYOUT.index(values)]


@cache
def _bin_map() -> Ints:
    """The history's bin for each of the default layout's."""
    fine = np.arange(1, bin_count(DEFAULT_LAYOUT))
    middles = (DEFAULT_LAYOUT.lower(fine) + DEFAULT_LAYOUT.upper(fine)) / 2
    return np.append(1, 2 + np.log(middles / MIN_VALUE) // _LOG_WIDTH).astype(np.int64)


def _period_of(minutes: Ints, now: int) -> Ints:
    """The first minute of each minute's period. Periods only ever join as `now` advances."""
    starts = minutes
    for length, finer in _FINER_FOR.items():
        starts = np.where(
            now // length - minutes // length > finer, minutes // length * length, starts
        )
    return np.where(now // 60 - minutes // 60 > _HOURS_KEPT, _TOO_OLD, starts)


@lru_cache(4)
def _edges(now: int) -> Ints:
    """Where each period starts, and then where the last ends."""
    first = max((now // 60 - _HOURS_KEPT) * 60, 0)
    return np.unique(_period_of(np.arange(first, now + 2), now))
