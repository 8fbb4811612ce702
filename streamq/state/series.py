"""One series: its window `all`, its recent panes, and the rolling windows made of those panes."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from streamq.config import Config
from streamq.sketch.cells import Cells
from streamq.sketch.reservoir import Reservoir
from streamq.sketch.user_histograms import UserHistograms
from streamq.state.chunks import Chunk, SeriesChunks
from streamq.state.folding import fold_cells
from streamq.state.sample import Sample
from streamq.state.saved_state import SavedPart, SavedSeries
from streamq.state.snapshot import ALL, WindowSnapshot
from streamq.state.window import Pane, WindowMove, WindowState
from streamq.state.window_spans import WindowSpans


class Series:
    """`add`, `advance` and `save` take many series at once, and make one kernel call for all.

    With a thousand series, a call for each would take longer than the work itself.
    """

    all: WindowState
    """The window that holds every event since the series began."""
    _rolling: dict[str, WindowState]
    _panes: dict[int, Pane]
    _unsaved: dict[int | str, list[Cells]] | None
    """The cells added since the last `save`, by pane number or `ALL`. They are kept only after
    a first `save`, so a monitor without checkpoints keeps none."""

    def __init__(self, config: Config, rng: np.random.Generator, spans: WindowSpans) -> None:
        self._layout = config.layout
        self._independent = config.no_user
        self._empty_sample = Sample(Reservoir(config.reservoir_size, rng=rng))
        self._spans = spans
        self._rebuild([], self._empty_sample, {})
        self.last_seen = 0.0
        """When an event last arrived."""

    @staticmethod
    def add(new: Mapping["Series", SeriesChunks], now: float) -> None:
        """Add new events to each series."""
        to_windows: list[tuple[WindowState, Chunk]] = []
        to_panes: list[tuple[Pane, Chunk]] = []
        for series, chunks in new.items():
            to_windows.append((series.all, chunks.all))
            to_windows += [(series._rolling[name], one) for name, one in chunks.rolling.items()]
            to_panes += [(series._pane(number), one) for number, one in chunks.panes.items()]

        # 1. The windows update their users' histograms, their summaries and their samples.
        WindowState.add_each(to_windows)
        # 2. The panes keep the cells, so that a window can subtract them when it moves on.
        Pane.add_each(to_panes)
        # 3. The next checkpoint will need the same cells.
        for series, chunks in new.items():
            series.last_seen = now
            if series._unsaved is not None:
                series._unsaved[ALL].append(chunks.all.cells)
                for number, chunk in chunks.panes.items():
                    series._unsaved[number].append(chunk.cells)

    @staticmethod
    def advance(many: Collection["Series"], spans: WindowSpans) -> None:
        """Move the rolling windows to `spans`, and drop the panes that are too old for all."""
        WindowState.move_each(
            [
                WindowMove(window, spans.windows[name], series._panes, series._empty_sample)
                for series in many
                for name, window in series._rolling.items()
            ]
        )
        oldest = spans.oldest
        for series in many:
            series._spans = spans
            series._panes = {n: pane for n, pane in series._panes.items() if n >= oldest}

    def snapshot(self) -> dict[str, WindowSnapshot]:
        windows = {ALL: self.all, **self._rolling}
        return {name: w.snapshot(independent=self._independent) for name, w in windows.items()}

    def fold(self) -> None:
        """Replace the users by hashed groups of them, for good."""
        cells = self.all.histograms.cells()
        sample = self.all.sample.with_users(cells.users)
        pane_cells = Cells.merge_each([pane.cell_sets for pane in self._panes.values()])
        panes = {
            number: Pane(pane.sample.with_users(own.users), (fold_cells(own),))
            for (number, pane), own in zip(self._panes.items(), pane_cells, strict=True)
        }
        self._rebuild([], sample, panes)  # Frees the old windows first, which lowers peak memory.
        self.all.histograms.add(fold_cells(cells))

    @property
    def folded(self) -> bool:
        return self.all.sample.smallest_users is not None

    @property
    def events(self) -> int:
        return self.all.histograms.summary.events

    @property
    def nbytes(self) -> int:
        windows = self.all, *self._rolling.values()
        return sum(w.nbytes for w in windows) + sum(p.nbytes for p in self._panes.values())

    @property
    def changed(self) -> bool:
        """Whether it differs from what `save` last returned."""
        return self._unsaved is None or bool(self._unsaved)

    @staticmethod
    def save(many: Sequence["Series"], *, full: bool) -> list[SavedSeries]:
        """What changed in each since it was last saved, or all of it if `full` or it never was."""
        in_full = [series for series in many if full or series._unsaved is None]
        for series in in_full:
            series._unsaved = None  # Freed before the copy is made, which lowers peak memory.
        copies = UserHistograms.cells_of_each([series.all.histograms for series in in_full])
        cells = dict(zip(in_full, copies, strict=True))
        saved = [s._save_full(cells[s]) if s in cells else s._save_changes() for s in many]
        for series in many:
            series._unsaved = defaultdict(list)
        return saved

    def restore(self, saved: SavedSeries) -> None:
        """Take on the state of a series that was saved in full."""
        first, *later = saved.all.cells  # The first is usually the largest by far.
        cells = [first, Cells.merge(later)] if later else [first]
        panes = {number: Pane(part.sample, part.cells) for number, part in saved.panes.items()}
        self._rebuild(cells, saved.all.sample, panes)
        self.last_seen = saved.last_seen
        self._unsaved = defaultdict(list)

    def _save_full(self, cells: Cells) -> SavedSeries:
        panes = {n: SavedPart(pane.cell_sets, pane.sample) for n, pane in self._panes.items()}
        return SavedSeries(True, self.last_seen, SavedPart((cells,), self.all.sample), panes)

    def _save_changes(self) -> SavedSeries:
        added = self._unsaved or {}
        total = SavedPart(tuple(added.get(ALL, ())), self.all.sample)
        panes = {
            n: SavedPart(tuple(added[n]), p.sample) for n, p in self._panes.items() if n in added
        }
        return SavedSeries(False, self.last_seen, total, panes)

    def _pane(self, number: int) -> Pane:
        if number not in self._panes:
            self._panes[number] = Pane(self._empty_sample)
        return self._panes[number]

    def _rebuild(self, cells: Sequence[Cells], sample: Sample, panes: dict[int, Pane]) -> None:
        """Make the window `all` from `cells` and `sample`, and the rolling windows from `panes`."""
        self.all = WindowState(self._layout, sample)
        self._panes = panes
        self._rolling = {
            name: WindowState(self._layout, self._empty_sample) for name in self._spans.windows
        }
        self._unsaved = None
        Series.advance([self], self._spans)
        for part in cells:
            self.all.histograms.add(part)
