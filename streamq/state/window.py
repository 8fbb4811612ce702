"""Panes, and the windows that they enter and leave."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from streamq.sketch import distinct_users as distinct
from streamq.sketch.bins import Layout
from streamq.sketch.cells import Cells
from streamq.sketch.user_histograms import Changes, UserHistograms
from streamq.state.sample import Sample
from streamq.state.snapshot import WindowSnapshot


class Pane:
    """One minute of a series."""

    def __init__(self, sample: Sample, chunks: tuple[Cells, ...] = ()) -> None:
        self.sample = sample
        self.chunks = chunks
        self._nbytes: int | None = None

    def add(self, cells: Cells, sample: Sample) -> None:
        self.sample, self.chunks, self._nbytes = sample, (*self.chunks, cells), None

    @staticmethod
    def merge_each(panes: Iterable["Pane"]) -> None:
        """Leave each with one chunk."""
        panes = [pane for pane in dict.fromkeys(panes) if len(pane.chunks) > 1]
        for pane, cells in zip(panes, Cells.merge_each([p.chunks for p in panes]), strict=True):
            pane.chunks, pane._nbytes = (cells,), None

    @property
    def nbytes(self) -> int:
        if self._nbytes is None:
            self._nbytes = sum(cells.nbytes for cells in self.chunks) + self.sample.nbytes
        return self._nbytes


class WindowState:
    """Each user's whole counts over a span of time, and a sample of the same events."""

    def __init__(self, layout: Layout, empty: Sample) -> None:
        self.histograms = UserHistograms(layout)
        self.sample = empty
        self.span = range(0)
        """The panes that it holds, if it rolls."""

    @staticmethod
    def move_each(moves: Sequence["Move"]) -> None:
        """Have each window hold its new span, in either direction: clocks get corrected."""
        leaving = {w: _only_in(w.span, span, panes) for w, span, panes, _ in moves}
        entering = {w: _only_in(span, w.span, panes) for w, span, panes, _ in moves}
        UserHistograms.remove_each(_changes(leaving))
        UserHistograms.add_each(_changes(entering))
        for window, span, panes, empty in moves:
            window.span = span
            if leaving[window] or entering[window]:
                window.sample = empty.merge([p.sample for n, p in panes.items() if n in span])

    def view(self, *, independent: bool) -> WindowSnapshot:
        summary, sample = self.histograms.summary, self.sample
        users = None if sample.smallest_users is None else distinct.count(sample.smallest_users)
        if independent:
            summary = summary.ignoring_users()
        return WindowSnapshot(summary, sample.reservoir, sample.low, sample.high, users)

    @property
    def nbytes(self) -> int:
        return self.histograms.nbytes + self.sample.nbytes


class Move(NamedTuple):
    window: WindowState
    span: range
    panes: Mapping[int, Pane]
    empty: Sample


def _only_in(span: range, other: range, panes: Mapping[int, Pane]) -> list[Pane]:
    return [pane for number, pane in panes.items() if number in span and number not in other]


def _changes(moving: Mapping[WindowState, Sequence[Pane]]) -> Changes:
    """Each window's panes as one change. They stay merged, for the windows yet to pass them."""
    moving = {window: panes for window, panes in moving.items() if panes}
    Pane.merge_each(pane for panes in moving.values() for pane in panes)
    merged = Cells.merge_each([[pane.chunks[0] for pane in panes] for panes in moving.values()])
    return [(window.histograms, cells) for window, cells in zip(moving, merged, strict=True)]
