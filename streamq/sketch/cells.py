"""An immutable set of per-user sparse histograms, at 8 bytes a cell and 16 a user.

A cell is one (user, bin) with its count. Cells are what a batch adds to a window, what a pane
keeps so that it can be taken out again, and what a checkpoint stores.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from streamq.arrays import Hashes, Ints
from streamq.sketch import tally
from streamq.sketch.tally import COUNT_BITS, MAX_COUNT

__all__ = ["COUNT_BITS", "MAX_COUNT", "Cells"]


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
        """As `of`, for the rows from each start up to its stop."""
        return [Cells(*arrays) for arrays in tally.of_rows(users, bins, counts, ranges)]

    @staticmethod
    def merge(parts: Sequence["Cells"]) -> "Cells":
        """The sum of one or more sets of cells."""
        return Cells.merge_each([parts])[0]

    @staticmethod
    def merge_each(groups: Sequence[Sequence["Cells"]]) -> list["Cells"]:
        several = [[part.arrays for part in parts] for parts in groups if len(parts) > 1]
        sums = iter(tally.of_cells(several))
        return [Cells(*next(sums)) if len(parts) > 1 else parts[0] for parts in groups]

    @property
    def arrays(self) -> tally.Arrays:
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
