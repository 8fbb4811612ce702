"""An immutable copy of a shard's state: all of it, or what changed since the last copy."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from streamq.events import SeriesKey
from streamq.input_quality import InputQuality
from streamq.sketch.groups import GROUPS
from streamq.state.history import History
from streamq.state.part import Part
from streamq.state.timeline import Timeline
from streamq.state.warm_up import SeenTimes


@dataclass(frozen=True, slots=True)
class SavedSeries:
    full: bool
    """If true it replaces any earlier copy of the series, instead of adding to it."""
    last_seen: float
    all: Part
    panes: Mapping[int, Part]
    timeline: Timeline | None = None
    history: History = field(default_factory=History)
    coarse: bool = False
    groups: int = GROUPS
    """The number of groups in its folded panes."""

    def then(self, later: "SavedSeries") -> "SavedSeries":
        """The result of applying `later` on top of this."""
        if later.full:
            return later
        panes = dict(self.panes)
        for number, part in later.panes.items():
            panes[number] = panes[number].then(part) if number in panes else part
        timelines = [one.timeline for one in (self, later) if one.timeline]
        return replace(
            self,
            last_seen=later.last_seen,
            all=self.all.then(later.all),
            panes=panes,
            timeline=Timeline.merge(timelines) if timelines else None,
            history=History.merge([self.history, later.history]),
        )


@dataclass(frozen=True, slots=True)
class SavedShard:
    """Everything but the series is a total, not a change."""

    series: Mapping[SeriesKey, SavedSeries | None]
    """None for a series that was dropped."""
    accepted: int
    rejected: Mapping[str, int]
    notes: Mapping[str, int]
    quality: InputQuality
    hosts: SeenTimes = field(default_factory=dict)
    memory: Any = None

    def then(self, later: "SavedShard") -> "SavedShard":
        """The result of applying `later` on top of this."""
        series = dict(self.series)
        for key, changes in later.series.items():
            earlier = series.get(key)
            series[key] = earlier.then(changes) if earlier and changes else changes
        return replace(later, series=series)
