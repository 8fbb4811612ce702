"""Immutable sparse histograms of many users, at 8 bytes per cell and 16 per user.

A cell is one user's count in one bin. A batch is reduced to cells before it is added to a window.
A pane keeps its cells so that they can be subtracted again, and a checkpoint stores them.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from streamq._kernels.constants import BIN_BITS, COUNT_BITS, MAX_COUNT
from streamq._kernels.count_cells import (
    OVERFLOW,
    CellArrays,
    count_runs,
    keys_of_cells,
    keys_of_events,
)
from streamq._kernels.typed_list import typed_list
from streamq.arrays import Hashes, Ints, contiguous
from streamq.batching import in_batches

_BATCH_ROWS = 2**17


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
        return [Cells(*arrays) for arrays in _count_rows(users, bins, counts, ranges)]

    @staticmethod
    def merge(parts: Sequence["Cells"]) -> "Cells":
        """The sum of one or more sets of cells."""
        return Cells.merge_each([parts])[0]

    @staticmethod
    def merge_each(groups: Sequence[Sequence["Cells"]]) -> list["Cells"]:
        """Like `merge`, separately for each group."""
        several = [[part.arrays for part in parts] for parts in groups if len(parts) > 1]
        sums = iter(_add_cells(several))
        return [Cells(*next(sums)) if len(parts) > 1 else parts[0] for parts in groups]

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


def _count_rows(
    users: Hashes, bins: Ints, counts: Ints | None, ranges: Sequence[tuple[int, int]]
) -> list[CellArrays]:
    users, bins = contiguous(users, np.uint64), contiguous(bins, np.int64)
    if bins.view(np.uint64).max(initial=0) >= 1 << BIN_BITS:  # A negative bin looks huge.
        raise ValueError("a value is outside the range that can be recorded")
    if counts is not None:
        if counts.min(initial=1) < 1:
            raise ValueError("a count of events must be positive")
        if counts.max(initial=0) > MAX_COUNT:
            raise OverflowError(OVERFLOW)
        packed, starts = bins << COUNT_BITS | counts, np.arange(len(users) + 1)
        return _add_cells([[(users[a:b], starts[: b - a + 1], packed[a:b])] for a, b in ranges])
    results = []
    for batch in in_batches(ranges, [stop - start for start, stop in ranges], _BATCH_ROWS):
        keys, table, groups = keys_of_events(users, bins, np.array(batch))
        keys.sort()
        results += count_runs(keys, keys[:0], 0, table, groups)
    return results


def _add_cells(groups: Sequence[Sequence[CellArrays]]) -> list[CellArrays]:
    """The sum of the parts of each group. A user may appear more than once in a part."""
    results = []
    sizes = [sum(len(packed) for *_, packed in parts) for parts in groups]
    for batch in in_batches(groups, sizes, _BATCH_ROWS):
        parts = typed_list([part for parts in batch for part in parts])
        keys, counts, bits, *where = keys_of_cells(parts, np.array(list(map(len, batch))))
        if len(counts):
            order = np.argsort(keys)
            keys, counts = keys[order], counts[order]
        else:
            keys.sort()
        results += count_runs(keys, counts, bits, *where)
    return results
