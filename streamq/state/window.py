"""A window: each user's histogram over a span of time, and a sample of the same events."""

from collections.abc import Sequence
from dataclasses import replace

from streamq._kernels.sum_cells import BinMap
from streamq.sketch import distinct_users, fine_counts
from streamq.sketch.bins import Layout
from streamq.sketch.cells import Cells
from streamq.sketch.compressed_cells import CompressedCells
from streamq.sketch.groups import into_groups
from streamq.sketch.summary import NO_SUMS
from streamq.sketch.user_histograms import UserHistograms
from streamq.state.chunks import Chunk
from streamq.state.part import Part
from streamq.state.sample import Sample
from streamq.state.snapshot import WindowSnapshot


class WindowState:
    """Its users are folded into groups if its sample is, and its bins are coarse if `coarse`."""

    def __init__(self, layout: Layout, sample: Sample, *, coarse: bool, users: int = 0) -> None:
        self.histograms = UserHistograms(layout, users)
        self.sample = sample
        self.coarse = coarse
        self._fine = NO_SUMS

    @staticmethod
    def load(
        layout: Layout, part: Part, groups: int, *, coarse: bool, bin_map: BinMap | None = None
    ) -> "WindowState":
        """The window of a part, which may be large. The arguments are as in `Part.compact_each`."""
        folded = part.sample.folded
        users = groups if folded else max((len(cells.users) for cells in part.cells), default=0)
        window = WindowState(layout, part.sample, coarse=coarse, users=users)
        for block in CompressedCells.in_blocks(part.cells):
            (cells,) = Cells.merge_each([block], into_groups([groups]) if folded else None, bin_map)
            (fine,) = Cells.merge_each([[] if bin_map is None else block], into_groups([1]))
            WindowState.change_each([(window, cells, fine)], 1)
        for block in CompressedCells.in_blocks(part.histograms):
            (window._fine,) = fine_counts.change_each([(window._fine, Cells.merge(block))], 1)
        return window

    @staticmethod
    def save_each(windows: Sequence["WindowState"]) -> list[Part]:
        cells = UserHistograms.compress_each([window.histograms for window in windows])
        fine = [fine_counts.as_cells(one._fine) for one in windows if len(one._fine.bins)]
        histograms = iter(CompressedCells.of_each(fine))
        return [
            Part(
                one.sample,
                (own,) if own.cells else (),
                (next(histograms),) if len(one._fine.bins) else (),
            )
            for one, own in zip(windows, cells, strict=True)
        ]

    @staticmethod
    def add_each(additions: Sequence[tuple["WindowState", Chunk]]) -> None:
        WindowState.change_each([(one, c.cells, c.histogram) for one, c in additions], 1)
        samples = Sample.plus_each([(window.sample, chunk) for window, chunk in additions])
        for (window, _), sample in zip(additions, samples, strict=True):
            window.sample = sample

    @staticmethod
    def change_each(changes: Sequence[tuple["WindowState", Cells, Cells]], sign: int) -> None:
        """Add each (cells, histogram), or subtract it if `sign` is -1. Samples do not change."""
        update = UserHistograms.add_each if sign > 0 else UserHistograms.remove_each
        update([(window.histograms, cells) for window, cells, _ in changes])
        fine = [(window, histogram) for window, _, histogram in changes if len(histogram)]
        updated = fine_counts.change_each([(window._fine, cells) for window, cells in fine], sign)
        for (window, _), counts in zip(fine, updated, strict=True):
            window._fine = counts

    def snapshot(self, *, independent: bool) -> WindowSnapshot:
        """With `independent`, every event counts as a user of its own."""
        summary, sample = self.histograms.summary, self.sample
        if self.coarse:
            summary = replace(
                summary, bins=self._fine.bins, sums=self._fine.sums, coarse=summary.fine
            )
        if independent:
            summary = summary.ignoring_users()
        sketch = sample.smallest_users
        users = None if sketch is None else distinct_users.count(sketch)
        return WindowSnapshot(
            summary, sample.reservoir, sample.low, sample.high, users, sample.failures
        )

    @property
    def nbytes(self) -> int:
        fine = self._fine.bins.nbytes + self._fine.sums.nbytes
        return self.histograms.nbytes + fine + self.sample.nbytes
