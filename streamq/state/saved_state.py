"""A shard's state as immutable records: the whole of it, or what changed since the last ones."""

from collections.abc import Mapping
from dataclasses import dataclass

from streamq.events import SeriesKey
from streamq.sketch.cells import Cells
from streamq.state.sample import Sample


@dataclass(frozen=True, slots=True)
class SavedPart:
    """A pane, or the window `all`. Its cells add to what came before; its sample replaces it."""

    cells: tuple[Cells, ...]
    sample: Sample


@dataclass(frozen=True, slots=True)
class SavedSeries:
    full: bool
    """If true it replaces any earlier record of the series, instead of adding to it."""
    last_seen: float
    total: SavedPart
    panes: Mapping[int, SavedPart]

    def then(self, later: "SavedSeries") -> "SavedSeries":
        """The one record that has the effect of this one followed by `later`."""
        if later.full:
            return later
        panes = dict(self.panes)
        for pane, part in later.panes.items():
            earlier = panes[pane].cells if pane in panes else ()
            panes[pane] = SavedPart(earlier + part.cells, part.sample)
        total = SavedPart(self.total.cells + later.total.cells, later.total.sample)
        return SavedSeries(self.full, later.last_seen, total, panes)


@dataclass(frozen=True, slots=True)
class SavedShard:
    """The counters are totals, not changes."""

    series: Mapping[SeriesKey, SavedSeries | None]
    """None for a series that was dropped."""
    accepted: int
    rejected: Mapping[str, int]
    notes: Mapping[str, int]

    def then(self, later: "SavedShard") -> "SavedShard":
        """The one record that has the effect of this one followed by `later`."""
        series = dict(self.series)
        for key, record in later.series.items():
            earlier = series.get(key)
            series[key] = earlier.then(record) if earlier and record else record
        return SavedShard(series, later.accepted, later.rejected, later.notes)
