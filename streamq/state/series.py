"""One series: the window `all`, its recent panes, and the rolling windows made of them."""

from collections import defaultdict
from collections.abc import Collection, Sequence

import numpy as np

from streamq.config import Config
from streamq.sketch.cells import Cells
from streamq.sketch.reservoir import Reservoir
from streamq.sketch.user_histograms import UserHistograms
from streamq.state.chunk import Rows, fold_cells
from streamq.state.sample import Sample
from streamq.state.saved_state import SavedPart, SavedSeries
from streamq.state.snapshot import ALL, WindowSnapshot
from streamq.state.sorting import Arranged
from streamq.state.window import Move, Pane, WindowState
from streamq.state.window_spans import WindowSpans


class Series:
    def __init__(self, config: Config, rng: np.random.Generator, spans: WindowSpans) -> None:
        self._layout = config.layout
        self._independent = config.no_user
        self._empty = Sample(Reservoir(config.reservoir_size, rng=rng))
        self._spans = spans
        self._reset(self._empty, {})
        self.last_seen = 0.0
        """When an event last arrived."""

    def _reset(self, sample: Sample, panes: dict[int, Pane]) -> None:
        """Start from these panes, with `total` yet to be given its cells."""
        self.total = WindowState(self._layout, sample)
        self._panes = panes
        self._rolling = {
            name: WindowState(self._layout, self._empty) for name in self._spans.windows
        }
        # Cells added since the last record, by pane; None for `all`. Kept once there is a record.
        self._unrecorded: dict[int | None, list[Cells]] | None = None
        Series.advance_each([self], self._spans)

    @property
    def folded(self) -> bool:
        return self.total.sample.smallest_users is not None

    @property
    def events(self) -> int:
        return self.total.histograms.summary.events

    def rows_of_windows(self, rows: Arranged) -> dict[WindowState, Rows]:
        """The rolling windows that take any of `rows`, and which."""
        taken = {window: rows.within(window.span) for window in self._rolling.values()}
        return {window: (start, stop) for window, (start, stop) in taken.items() if start < stop}

    def pane(self, number: int) -> Pane:
        if number not in self._panes:
            self._panes[number] = Pane(self._empty)
        return self._panes[number]

    def note(self, pane: int | None, cells: Cells) -> None:
        """Keep for the next record the cells that were added to a pane, or to `all`."""
        if self._unrecorded is not None:
            self._unrecorded[pane].append(cells)

    @staticmethod
    def advance_each(many: Collection["Series"], spans: WindowSpans) -> None:
        """Move the rolling windows, and forget the panes that they have all passed."""
        WindowState.move_each(
            [
                Move(window, spans.windows[name], series._panes, series._empty)
                for series in many
                for name, window in series._rolling.items()
            ]
        )
        oldest = spans.oldest
        for series in many:
            series._spans = spans
            series._panes = {n: pane for n, pane in series._panes.items() if n >= oldest}

    def fold(self) -> None:
        """Replace users by hashed groups of them, which are larger but still valid clusters."""
        cells, sample = self.total.histograms.cells(), self.total.sample
        merged = Cells.merge_each([pane.chunks for pane in self._panes.values()])
        panes = {
            number: Pane(pane.sample.counting(own.users), (fold_cells(own),))
            for (number, pane), own in zip(self._panes.items(), merged, strict=True)
        }
        self._reset(sample.counting(cells.users), panes)
        self.total.histograms.add(fold_cells(cells))

    def views(self) -> dict[str, WindowSnapshot]:
        windows = {ALL: self.total, **self._rolling}
        return {name: w.view(independent=self._independent) for name, w in windows.items()}

    @property
    def nbytes(self) -> int:
        parts: list[WindowState | Pane] = [
            self.total,
            *self._rolling.values(),
            *self._panes.values(),
        ]
        return sum(part.nbytes for part in parts)

    @property
    def changed(self) -> bool:
        """Whether there is anything that the last record lacks."""
        return self._unrecorded is None or bool(self._unrecorded)

    @staticmethod
    def record_each(many: Sequence["Series"], *, full: bool) -> list[SavedSeries]:
        """What changed since the last record, or everything if `full` or there was none."""
        afresh = [series for series in many if full or series._unrecorded is None]
        for series in afresh:
            series._unrecorded = None  # Freed before the copy is made, which lowers the peak.
        exported = UserHistograms.cells_of_each([series.total.histograms for series in afresh])
        everything = dict(zip(afresh, exported, strict=True))
        return [series._record(everything.get(series)) for series in many]

    def _record(self, everything: Cells | None) -> SavedSeries:
        added, self._unrecorded = self._unrecorded or defaultdict(list), defaultdict(list)
        if everything is not None:
            total = SavedPart((everything,), self.total.sample)
            panes = {n: SavedPart(pane.chunks, pane.sample) for n, pane in self._panes.items()}
            return SavedSeries(True, self.last_seen, total, panes)
        total = SavedPart(tuple(added[None]), self.total.sample)
        panes = {
            n: SavedPart(tuple(added[n]), p.sample) for n, p in self._panes.items() if n in added
        }
        return SavedSeries(False, self.last_seen, total, panes)

    def restore(self, record: SavedSeries) -> list[Cells]:
        """Become the series of which `record` is the whole, once `total` is given these cells."""
        panes = {number: Pane(part.sample, part.cells) for number, part in record.panes.items()}
        self._reset(record.total.sample, panes)
        self.last_seen = record.last_seen
        self._unrecorded = defaultdict(list)
        first, *rest = record.total.cells
        return [first, Cells.merge(rest)] if rest else [first]
