"""An immutable copy of a shard's state: all of it, or what changed since the last copy."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from streamq.events import SeriesKey
from streamq.input_quality import InputQuality
from streamq.sketch.cells import Cells
from streamq.state.sample import Sample


@dataclass(frozen=True, slots=True)
class SavedPart:
    """A pane, or the window `all`. Its cells add to earlier ones; its sample replaces theirs."""

    cells: tuple[Cells, ...]
    sample: Sample


@dataclass(frozen=True, slots=True)
class SavedSeries:
    full: bool
    """If true it replaces any earlier copy of the series, instead of adding to it."""
    last_seen: float
    all: SavedPart
    panes: Mapping[int, SavedPart]

    def then(self, later: "SavedSeries") -> "SavedSeries":
        """The result of applying `later` on top of this."""
        if later.full:
            return later
        panes = dict(self.panes)
        for pane, part in later.panes.items():
            earlier = panes[pane].cells if pane in panes else ()
            panes[pane] = SavedPart(earlier + part.cells, part.sample)
        total = SavedPart(self.all.cells + later.all.cells, later.all.sample)
        return SavedSeries(self.full, later.last_seen, total, panes)


@dataclass(frozen=True, slots=True)
class SavedShard:
    """The counters are totals, not changes."""

    series: Mapping[SeriesKey, SavedSeries | None]
    """None for a series that was dropped."""
    accepted: int
    rejected: Mapping[str, int]
    notes: Mapping[str, int]
    quality: InputQuality

    def then(self, later: "SavedShard") -> "SavedShard":
        """The result of applying `later` on top of this."""
        series = dict(self.series)
        for key, changes in later.series.items():
            earlier = series.get(key)
            series[key] = earlier.then(changes) if earlier and changes else changes
        return replace(later, series=series)
