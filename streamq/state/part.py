"""A part of a series at rest: one pane, or the window `all` as a checkpoint holds it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from streamq._kernels.sum_cells import BinMap
from streamq.arrays import Hashes
from streamq.sketch.cells import Cells
from streamq.sketch.compressed_cells import CompressedCells
from streamq.sketch.groups import into_groups
from streamq.state.chunks import Chunk
from streamq.state.sample import Sample


@dataclass(frozen=True, eq=False)
class Part:
    """Immutable. `cells` and `histograms` are as in `Chunk`, in sets that add up, none empty."""

    sample: Sample
    cells: tuple[CompressedCells, ...] = ()
    histograms: tuple[CompressedCells, ...] = ()

    @staticmethod
    def of_each(pairs: Sequence[tuple[Sample, Chunk]]) -> list["Part"]:
        """The counts of each chunk, with the sample."""
        cells = _compressed([chunk.cells for _, chunk in pairs])
        histograms = _compressed([chunk.histogram for _, chunk in pairs])
        return list(map(Part, (sample for sample, _ in pairs), cells, histograms))

    @staticmethod
    def compact_each(
        parts: Sequence["Part"], groups: Sequence[int], bin_map: BinMap | None = None
    ) -> list["Part"]:
        """Merge each part's sets into one, in its number of `groups` if its sample is folded.

        With `bin_map`, the parts have fine bins, which it turns into coarse ones.
        """
        folds = [n if part.sample.folded else None for part, n in zip(parts, groups, strict=True)]
        cells = CompressedCells.merge_each([p.cells for p in parts], into_groups(folds), bin_map)
        sources = [part.histograms if bin_map is None else part.cells for part in parts]
        histograms = CompressedCells.merge_each(sources, into_groups([1] * len(parts)))
        samples = (part.sample for part in parts)
        return list(map(Part, samples, _compressed(cells), _compressed(histograms)))

    def then(self, later: "Part") -> "Part":
        """The counts of both, with the later sample."""
        return Part(later.sample, self.cells + later.cells, self.histograms + later.histograms)

    @property
    def users(self) -> list[Hashes]:
        """Arrays that between them have all the users, or the sketch of them."""
        sketch = self.sample.smallest_users
        return [cells.users for cells in self.cells] if sketch is None else [sketch]

    @property
    def events(self) -> int:
        return sum(cells.events for cells in self.cells)

    @cached_property
    def nbytes(self) -> int:
        return sum(cells.nbytes for cells in self.cells + self.histograms) + self.sample.nbytes


def _compressed(sets: Sequence[Cells]) -> list[tuple[CompressedCells, ...]]:
    results = iter(CompressedCells.of_each([cells for cells in sets if len(cells)]))
    return [(next(results),) if len(cells) else () for cells in sets]
