"""Cells at about two bytes each, for panes and checkpoints, which are seldom read."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from streamq._kernels.compress_cells import compress_each, expand_each
from streamq._kernels.constants import BIN_BITS
from streamq._kernels.sum_cells import BinMap
from streamq._kernels.typed_list import typed_list
from streamq.arrays import Bytes, Hashes
from streamq.batching import in_batches
from streamq.sketch.cells import Cells, IdMap

_BLOCK_CELLS = 2**20
_ANY_BIN = 2**BIN_BITS


@dataclass(frozen=True, slots=True)
class CompressedCells:
    """Immutable. `_kernels/compress_cells.py` describes `data`."""

    users: Hashes
    data: Bytes
    cells: int
    events: int

    @staticmethod
    def of_each(sets: Sequence[Cells]) -> list["CompressedCells"]:
        encoded = compress_each(typed_list([(c.starts, c.packed) for c in sets])) if sets else []
        return [
            CompressedCells(cells.users, data, len(cells), events)
            for cells, (data, events) in zip(sets, encoded, strict=True)
        ]

    @staticmethod
    def expand_each(sets: Sequence["CompressedCells"], bins: int = _ANY_BIN) -> list[Cells]:
        """Raises `ValueError` if a set is not valid, or has a bin that is not under `bins`."""
        jobs = [(one.data, len(one.users), one.cells) for one in sets]
        enough = max((one.cells for one in sets), default=0)
        expanded = expand_each(typed_list(jobs), bins, enough) if sets else []
        for one, (starts, packed, events, size) in zip(sets, expanded, strict=True):
            one._require_totals(len(starts) - 1, len(packed), events, size)
        return [Cells(one.users, *read[:2]) for one, read in zip(sets, expanded, strict=True)]

    @staticmethod
    def merge_each(
        sums: Sequence[Sequence["CompressedCells"]],
        id_map: IdMap | None = None,
        bin_map: BinMap | None = None,
    ) -> list[Cells]:
        """As `Cells.merge_each`. Only a few of the sums are expanded at a time."""
        sizes, results = [sum(part.cells for part in parts) for parts in sums], []
        for batch in in_batches(range(len(sums)), sizes, _BLOCK_CELLS):
            flat = iter(CompressedCells.expand_each([part for i in batch for part in sums[i]]))
            expanded = [[next(flat) for _ in sums[i]] for i in batch]
            results += Cells.merge_each(expanded, id_map and _shifted(id_map, batch[0]), bin_map)
        return results

    @staticmethod
    def in_blocks(sets: Sequence["CompressedCells"], bins: int = _ANY_BIN) -> Iterator[list[Cells]]:
        """Expand the sets about a million cells at a time. Raises as `expand_each` does."""
        for batch in in_batches(sets, [one.cells for one in sets], _BLOCK_CELLS):
            if batch[0].cells > _BLOCK_CELLS:
                yield from ([block] for block in batch[0]._blocks(bins))
            else:
                yield CompressedCells.expand_each(batch, bins)

    @property
    def nbytes(self) -> int:
        return self.users.nbytes + self.data.nbytes

    def _blocks(self, bins: int) -> Iterator[Cells]:
        users = cells = events = size = 0
        while users < len(self.users):
            job = self.data[size:], len(self.users) - users, self.cells - cells
            ((starts, packed, more, read),) = expand_each(typed_list([job]), bins, _BLOCK_CELLS)
            if read < 0:
                break
            yield Cells(self.users[users : users + len(starts) - 1], starts, packed)
            users, cells = users + len(starts) - 1, cells + len(packed)
            events, size = events + more, size + read
        self._require_totals(users, cells, events, size)

    def _require_totals(self, *totals: int) -> None:
        if totals != (len(self.users), self.cells, self.events, len(self.data)):
            raise ValueError("the compressed counts are not valid")


def _shifted(id_map: IdMap, first: int) -> IdMap:
    """`id_map` for a batch of sums that starts at the one with the index `first`."""
    return lambda ids, sums, sizes: id_map(ids, np.add(sums, first), sizes)
