"""One series: its window `all`, its rolling windows, its timeline and its history."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from streamq.config import Config
from streamq.config.state import PANE_SECONDS
from streamq.sketch.coarse_bins import coarse_bin_map, needs_coarse_bins
from streamq.sketch.groups import GROUPS
from streamq.sketch.reservoir import Reservoir
from streamq.state.chunks import Chunk, SeriesChunks
from streamq.state.history import History
from streamq.state.part import Part
from streamq.state.rolling import RollingWindows
from streamq.state.sample import Sample
from streamq.state.saved_state import SavedSeries
from streamq.state.snapshot import ALL, WindowSnapshot
from streamq.state.timeline import Timeline
from streamq.state.timeline_rows import timeline_of_saved
from streamq.state.window import WindowState
from streamq.state.window_spans import WindowSpans


class Series:
    """`add` and `save` take many series at once, and make each kernel call once for all.

    With a thousand series, a call for each would take longer than the work itself.
    """

    def __init__(
        self, config: Config, rng: np.random.Generator, spans: WindowSpans, groups: int
    ) -> None:
        self._layout = config.layout
        self._independent = config.independent
        empty = Sample(Reservoir(config.reservoir_size, rng=rng))
        self.all = WindowState(self._layout, empty, coarse=False)
        """The window that holds every event since the series began."""
        self.rolling = RollingWindows(self._layout, empty, spans, groups)
        self.timeline: Timeline | None = None
        self.history = History()
        self.last_seen = 0.0
        """When an event last arrived."""
        self._unsaved: list[SavedSeries] | None = None
        """The changes since the last `save`, or None if the next must be a full one. A monitor
        without checkpoints never saves, and so keeps none."""

    @staticmethod
    def add(
        new: Mapping["Series", SeriesChunks],
        timelines: Mapping["Series", Timeline],
        histories: Mapping["Series", History],
        now: float,
    ) -> None:
        """Add new events to each series, and to the timelines and histories that are kept."""
        # 1. The window `all` updates its users' histograms, its summary and its sample.
        chunks = {series: own.all for series, own in new.items()}
        folded = [series for series in new if series.folded]
        chunks |= zip(folded, Chunk.fold_each([(chunks[s], GROUPS) for s in folded]), strict=True)
        WindowState.add_each([(series.all, chunk) for series, chunk in chunks.items()])

        # 2. So do the rolling windows, and their panes keep the counts.
        pane_gains = RollingWindows.add({series.rolling: own for series, own in new.items()})

        # 3. The timelines and histories grow.
        longer = [
            Timeline.merge([s.timeline, t]) if s.timeline else t for s, t in timelines.items()
        ]
        for series, timeline in zip(timelines, Timeline.compact_each(longer), strict=True):
            series.timeline = timeline
        merged = [History.merge([series.history, more]) for series, more in histories.items()]
        compacted = History.compact_each(merged, int(now // PANE_SECONDS))
        for series, history in zip(histories, compacted, strict=True):
            series.history = history

        # 4. The next checkpoint will need the same counts.
        saving = [series for series in new if series._unsaved is not None]
        gains = Part.of_each([(series.all.sample, chunks[series]) for series in saving])
        for series, gain in zip(saving, gains, strict=True):
            panes = {number: pane_gains[series.rolling, number] for number in new[series].panes}
            assert series._unsaved is not None
            over_time = timelines.get(series), histories.get(series, History())
            series._unsaved.append(SavedSeries(False, now, gain, panes, *over_time))
        for series in new:
            series.last_seen = now

    def snapshot(self) -> dict[str, WindowSnapshot]:
        windows = {ALL: self.all, **self.rolling.windows}
        return {name: w.snapshot(independent=self._independent) for name, w in windows.items()}

    @property
    def should_coarsen(self) -> bool:
        """Without users there is only one histogram, so coarse bins would save nothing."""
        summary = self.all.histograms.summary
        return not (self.all.coarse or self._independent) and needs_coarse_bins(
            summary.events, len(summary.bins)
        )

    def coarsen(self) -> None:
        """Keep users' counts in coarse bins from now on."""
        bin_map, (part,) = coarse_bin_map(self._layout), WindowState.save_each([self.all])
        del self.all  # Freed first, which lowers peak memory.
        self.all = WindowState.load(self._layout, part, GROUPS, coarse=True, bin_map=bin_map)
        self.rolling.load(self.rolling.panes, coarse=True, bin_map=bin_map)
        self._unsaved = None

    def fold(self) -> None:
        """Replace the users of the window `all` by hashed groups of them, for good."""
        (part,) = WindowState.save_each([self.all])
        (sample,) = Sample.with_users([(part.sample, part.users)])
        part, coarse = replace(part, sample=sample), self.all.coarse
        self.all = WindowState.load(self._layout, part, GROUPS, coarse=coarse)
        self._unsaved = None

    def shrink_rolling_windows(self) -> None:
        self.rolling.shrink()
        self._unsaved = None

    @property
    def folded(self) -> bool:
        return self.all.sample.folded

    @property
    def events(self) -> int:
        """All that it has counted, failures included."""
        return self.all.histograms.summary.events + self.all.sample.failures

    @property
    def nbytes(self) -> int:
        parts = self.all, self.rolling, self.timeline, self.history
        return sum(part.nbytes for part in parts if part)

    @property
    def changed(self) -> bool:
        """Whether it differs from what `save` last returned."""
        return self._unsaved is None or bool(self._unsaved)

    @staticmethod
    def save(many: Sequence["Series"], *, full: bool) -> list[SavedSeries]:
        """What changed in each since its last save, or all of it if `full` or that is unknown."""
        in_full = [series for series in many if full or not series._unsaved]
        for series, part in zip(
            in_full, WindowState.save_each([s.all for s in in_full]), strict=True
        ):
            rolling = series.rolling
            counts = part, dict(rolling.panes), series.timeline, series.history
            series._unsaved = [
                SavedSeries(True, series.last_seen, *counts, series.all.coarse, rolling.groups)
            ]
        saved = [reduce(SavedSeries.then, series._unsaved or ()) for series in many]
        for series in many:
            series._unsaved = []
        return saved

    def restore(self, saved: SavedSeries, undated_minute: int | None) -> None:
        """Take on the state of a series that was saved in full.

        With `undated_minute`, a series that was stored without a timeline gets one from its panes,
        and its older events are dated to that minute.
        """
        self.all = WindowState.load(self._layout, saved.all, GROUPS, coarse=saved.coarse)
        self.rolling.groups = min(self.rolling.groups, saved.groups)
        self.rolling.load(saved.panes, coarse=saved.coarse)
        self.history, self.last_seen, self._unsaved = saved.history, saved.last_seen, []
        if saved.timeline:
            (self.timeline,) = Timeline.compact_each([saved.timeline])
        elif undated_minute is not None and saved.all.cells:
            self.timeline = timeline_of_saved(saved, undated_minute, self._layout)
            self._unsaved = None
