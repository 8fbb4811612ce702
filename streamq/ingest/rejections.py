"""The rejections of a batch, in a few bytes each."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from streamq._kernels.constants import RejectCodes
from streamq.arrays import Ints
from streamq.ingest.reasons import CODE

_REASON_OF = ("", *CODE)


@dataclass(frozen=True, slots=True)
class Rejections:
    """Rejections in input order, as runs that have the same row and reason.

    A row is a message's index in its batch, or the line number in a file. A row that holds a list,
    or several values, may be rejected several times.
    """

    run_rows: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    run_codes: RejectCodes = field(default_factory=lambda: np.empty(0, np.uint8))
    run_lengths: Ints = field(default_factory=lambda: np.empty(0, np.int64))

    @staticmethod
    def of(rows: Ints, reject_codes: RejectCodes) -> "Rejections":
        """Sort the rejections by row, and find their runs."""
        if not len(rows):
            return Rejections()
        order = np.argsort(rows, kind="stable")
        rows, codes = rows[order], reject_codes[order]
        differs = (rows[1:] != rows[:-1]) | (codes[1:] != codes[:-1])
        starts = np.flatnonzero(np.append(True, differs))
        lengths = np.diff(starts, append=len(rows))
        # The narrowest signed type that holds the longest run, which is usually one byte.
        narrow = lengths.astype(np.min_scalar_type(-1 - lengths.max()))
        return Rejections(rows[starts], codes[starts], narrow)

    @staticmethod
    def concat(parts: Sequence["Rejections"]) -> "Rejections":
        """The rejections of one or more consecutive parts of a batch."""
        return Rejections(
            np.concatenate([part.run_rows for part in parts]),
            np.concatenate([part.run_codes for part in parts]),
            np.concatenate([part.run_lengths for part in parts]),
        )

    def __len__(self) -> int:
        return int(self.run_lengths.sum())

    @property
    def rows(self) -> Ints:
        """The row of each rejection. This and `reasons` undo the runs, so they may be large."""
        return np.repeat(self.run_rows, self.run_lengths)

    @property
    def reasons(self) -> Sequence[str]:
        return tuple(_REASON_OF[code] for code in np.repeat(self.run_codes, self.run_lengths))

    def counts(self) -> dict[str, int]:
        """Return the number of rejections for each reason, in order of first appearance."""
        codes = self.run_codes
        found = sorted(np.unique(codes).tolist(), key=lambda code: np.argmax(codes == code))
        return {_REASON_OF[code]: int(self.run_lengths.sum(where=codes == code)) for code in found}

    def of_row(self, row: int) -> "Rejections":
        own = self.run_rows == row
        return Rejections(self.run_rows[own], self.run_codes[own], self.run_lengths[own])

    def first_rows(self, reason: str, limit: int) -> list[int]:
        """Return the rows of the first `limit` rejections for `reason`."""
        runs = np.flatnonzero(self.run_codes == CODE[reason])[:limit]
        lengths = np.minimum(self.run_lengths[runs].astype(np.int64), limit)
        rows: list[int] = np.repeat(self.run_rows[runs], lengths)[:limit].tolist()
        return rows

    def by_row(self) -> Iterator[tuple[int, str]]:
        """Yield each rejected row once, with the last of its reasons."""
        last = np.flatnonzero(np.diff(self.run_rows, append=-1))
        for row, code in zip(self.run_rows[last].tolist(), self.run_codes[last], strict=True):
            yield row, _REASON_OF[code]
