"""Immutable sparse histograms of many users, at 8 bytes per cell and 16 per user.

A cell is one user's count in one bin. A batch is reduced to cells before it is added to a window.
In place of a user there may be any other id, such as a group of users or a period of time.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from streamq._kernels.constants import BIN_BITS, COUNT_BITS, MAX_COUNT
from streamq._kernels.count_cells import (
    OVERFLOW,
    CellArrays,
    count_runs,
    keys_of_events,
)
from streamq._kernels.sum_cells import BinMap, sum_cells
from streamq._kernels.typed_list import typed_list
from streamq.arrays import Hashes, Ints, contiguous
from streamq.batching import in_batches

_BATCH_ROWS = 2**17
_BATCH_CELLS = 2**20
_NO_STARTS = np.empty(0, np.int64)
_SAME_BINS = np.empty(0, np.int32)


@dataclass(frozen=True, slots=True)
class Cells:
    """User `users[i]` owns `packed[starts[i]:starts[i + 1]]`, in rising order of bin.

    Users are distinct and in no particular order. A packed cell is `bin << COUNT_BITS | count`.
    """

    users: Hashes
    starts: Ints
    packed: Ints

    @staticmethod
    def of(users: Hashes, bins: Ints, counts: Ints | None = None) -> "Cells":
        """Count rows by (user, bin). A row is one event unless `counts` says otherwise."""
        return Cells.of_each(users, bins, counts, [(0, len(users))])[0]

    @staticmethod
    def of_each(
        users: Hashes, bins: Ints, counts: Ints | None, ranges: Sequence[tuple[int, int]]
    ) -> list["Cells"]:
        """Like `of`, separately for the rows of each (start, stop) in `ranges`."""
        if counts is not None:
            return Cells.of_few(users, bins, counts, ranges)
        users, bins, results = contiguous(users, np.uint64), _checked(bins), []
        for batch in in_batches(ranges, [stop - start for start, stop in ranges], _BATCH_ROWS):
            keys, table, groups = keys_of_events(users, bins, np.array(batch))
            keys.sort()
            results += count_runs(keys, table, groups)
        return [Cells(*arrays) for arrays in results]

    @staticmethod
    def of_few(
        ids: Hashes, bins: Ints, counts: Ints | None, ranges: Sequence[tuple[int, int]]
    ) -> list["Cells"]:
        """The same as `of_each`, and faster where each id has many rows."""
        if counts is not None and counts.min(initial=1) < 1:
            raise ValueError("a count of events must be positive")
        if counts is not None and counts.max(initial=0) > MAX_COUNT:
            raise OverflowError(OVERFLOW)
        packed = _checked(bins) << COUNT_BITS
        packed |= 1 if counts is None else counts
        return Cells.merge_each(
            [[Cells(ids[a:b], _NO_STARTS, packed[a:b])] for a, b in ranges], id_map=_same_ids
        )

    @staticmethod
    def merge(parts: Sequence["Cells"]) -> "Cells":
        """The sum of one or more sets of cells."""
        return Cells.merge_each([parts])[0]

    @staticmethod
    def merge_each(
        sums: Sequence[Sequence["Cells"]],
        id_map: "IdMap | None" = None,
        bin_map: BinMap | None = None,
    ) -> list["Cells"]:
        """Like `merge`, separately for each of `sums`, after renumbering ids and bins if asked."""
        renumbers = id_map is not None or bin_map is not None
        results = [parts[0] if parts else NO_CELLS for parts in sums]
        todo = [i for i, parts in enumerate(sums) if len(parts) > (not renumbers)]
        sizes = [sum(map(len, sums[i])) for i in todo]
        for batch in in_batches(todo, sizes, _BATCH_CELLS):
            parts = [part for i in batch for part in sums[i]]
            shapes = np.array(
                [
                    (len(one), sum(len(part.users) for part in one), sum(map(len, one)))
                    for one in (sums[i] for i in batch)
                ]
            )
            ids = np.concatenate([part.users for part in parts]) if parts[1:] else parts[0].users
            if id_map is not None:
                ids = id_map(ids, np.array(batch), shapes[:, 1])
            arrays = typed_list([(part.starts, part.packed) for part in parts])
            added = sum_cells(
                arrays,
                contiguous(ids, np.uint64),
                shapes,
                _SAME_BINS if bin_map is None else bin_map,
            )
            for i, one in zip(batch, added, strict=True):
                results[i] = Cells(*one)
        return results

    @property
    def arrays(self) -> CellArrays:
        return self.users, self.starts, self.packed

    def rows(self) -> tuple[Hashes, Ints, Ints]:
        """The user, bin and count of every cell."""
        users = np.repeat(self.users, np.diff(self.starts))
        return users, self.packed >> COUNT_BITS, self.packed & MAX_COUNT

    def __len__(self) -> int:
        return len(self.packed)

    @property
    def nbytes(self) -> int:
        return self.users.nbytes + self.starts.nbytes + self.packed.nbytes


NO_CELLS = Cells(np.empty(0, np.uint64), np.zeros(1, np.int64), np.empty(0, np.int64))

IdMap = Callable[[Hashes, Ints, Ints], Hashes]
"""Gives new ids for the joined ids of some sums, from each sum's index and its number of ids."""


def _same_ids(ids: Hashes, _: Ints, __: Ints) -> Hashes:
    return ids


def _checked(bins: Ints) -> Ints:
    bins = contiguous(bins, np.int64)
    if bins.view(np.uint64).max(initial=0) >= 1 << BIN_BITS:  # A negative bin looks huge.
        raise ValueError("a value is outside the range that can be recorded")
    return bins
