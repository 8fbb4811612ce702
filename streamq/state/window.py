"""Panes, which hold one minute of a series, and the windows that panes enter and leave."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from streamq.sketch import distinct_users
from streamq.sketch.bins import Layout
from streamq.sketch.cells import Cells
from streamq.sketch.user_histograms import Changes, UserHistograms
from streamq.state.chunks import Chunk
from streamq.state.sample import Sample
from streamq.state.snapshot import WindowSnapshot

_MAX_CELL_SETS = 32
"""A pane merges its sets of cells once it has more than this many."""


class Pane:
    """One minute of a series: the cells of each chunk that was added, and a sample."""

    def __init__(self, sample: Sample, cell_sets: tuple[Cells, ...] = ()) -> None:
        self.sample = sample
        self.cell_sets = cell_sets
        self._nbytes: int | None = None

    @staticmethod
    def add_each(additions: Sequence[tuple["Pane", Chunk]]) -> None:
        samples = Sample.plus_each([(pane.sample, chunk) for pane, chunk in additions])
        for (pane, chunk), sample in zip(additions, samples, strict=True):
            pane.sample, pane.cell_sets, pane._nbytes = sample, (*pane.cell_sets, chunk.cells), None
        Pane.compact_each(pane for pane, _ in additions if len(pane.cell_sets) > _MAX_CELL_SETS)

    @staticmethod
    def compact_each(panes: Iterable["Pane"]) -> None:
        """Merge each pane's sets of cells into one."""
        panes = [pane for pane in dict.fromkeys(panes) if len(pane.cell_sets) > 1]
        for pane, cells in zip(panes, Cells.merge_each([p.cell_sets for p in panes]), strict=True):
            pane.cell_sets, pane._nbytes = (cells,), None

    @property
    def nbytes(self) -> int:
        if self._nbytes is None:
            self._nbytes = sum(cells.nbytes for cells in self.cell_sets) + self.sample.nbytes
        return self._nbytes


class WindowState:
    """Each user's histogram over a span of time, and a sample of the same events."""

    def __init__(self, layout: Layout, sample: Sample) -> None:
        self.histograms = UserHistograms(layout)
        self.sample = sample
        self.span = range(0)
        """The numbers of the panes that it holds, if it is a rolling window."""

    @staticmethod
    def add_each(additions: Sequence[tuple["WindowState", Chunk]]) -> None:
        UserHistograms.add_each([(window.histograms, chunk.cells) for window, chunk in additions])
        samples = Sample.plus_each([(window.sample, chunk) for window, chunk in additions])
        for (window, _), sample in zip(additions, samples, strict=True):
            window.sample = sample

    @staticmethod
    def move_each(moves: Sequence["WindowMove"]) -> None:
        """Subtract the panes that leave each window, and add those that enter it.

        A window can also move backwards, when the clock is corrected.
        """
        leaving = {w: _only_in(w.span, span, panes) for w, span, panes, _ in moves}
        entering = {w: _only_in(span, w.span, panes) for w, span, panes, _ in moves}
        UserHistograms.remove_each(_changes(leaving))
        UserHistograms.add_each(_changes(entering))
        for window, span, panes, empty in moves:
            window.span = span
            if leaving[window] or entering[window]:
                window.sample = empty.merge([p.sample for n, p in panes.items() if n in span])

    def snapshot(self, *, independent: bool) -> WindowSnapshot:
        """With `independent`, every event counts as a user of its own."""
        summary, sample = self.histograms.summary, self.sample
        sketch = sample.smallest_users
        users = None if sketch is None else distinct_users.count(sketch)
        if independent:
            summary = summary.ignoring_users()
        return WindowSnapshot(summary, sample.reservoir, sample.low, sample.high, users)

    @property
    def nbytes(self) -> int:
        return self.histograms.nbytes + self.sample.nbytes


class WindowMove(NamedTuple):
    """A window with its new span, and the panes of its series."""

    window: WindowState
    span: range
    panes: Mapping[int, Pane]
    empty_sample: Sample


def _only_in(span: range, other: range, panes: Mapping[int, Pane]) -> list[Pane]:
    return [pane for number, pane in panes.items() if number in span and number not in other]


def _changes(moving: Mapping[WindowState, Sequence[Pane]]) -> Changes:
    """The sum of each window's panes. The panes are left compacted, which helps later windows."""
    moving = {window: panes for window, panes in moving.items() if panes}
    Pane.compact_each(pane for panes in moving.values() for pane in panes)
    merged = Cells.merge_each([[pane.cell_sets[0] for pane in panes] for panes in moving.values()])
    return [(window.histograms, cells) for window, cells in zip(moving, merged, strict=True)]
