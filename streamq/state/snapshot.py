"""A snapshot: the summaries and samples of one or more shards, which is all that a report needs."""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from streamq.events import SeriesKey
from streamq.input_quality import Resolution, keep_coarsest
from streamq.sketch.coarse_bins import needs_coarse_bins
from streamq.sketch.reservoir import Reservoir
from streamq.sketch.summary import Summary
from streamq.state.history import History
from streamq.state.timeline import Timeline

ALL = "all"
"""The window that holds everything since a series began."""
BASELINE = "baseline"
"""The window that ends where the shortest rolling window starts."""


@dataclass(frozen=True, slots=True)
class WindowSnapshot:
    """One window of one series."""

    summary: Summary
    reservoir: Reservoir
    """Rows are the value and then any covariates. Pre-aggregated events are not offered to it,
    so it represents the window only if it has seen `summary.events` events."""
    low: float = math.inf
    high: float = -math.inf
    """No value in the window is outside `low` to `high`. They are the least and greatest values
    seen, or bin edges where raw values are not kept."""
    estimated_users: int | None = None
    """Set once users are folded into groups, when `summary.users` counts the groups."""
    failures: int = 0
    """The failed events, which are in nothing else here."""

    @property
    def users(self) -> int:
        return self.summary.users if self.estimated_users is None else self.estimated_users

    @property
    def heaviest(self) -> float:
        """The events of the most active user.

        Once users are folded, that is estimated by how far the largest group exceeds the others.
        Chance differences between groups make it too high where no user stands out.
        """
        summary = self.summary
        if self.estimated_users is None or summary.users < 2:
            return float(summary.heaviest)
        usual = (summary.events - summary.heaviest) / (summary.users - 1)
        return float(max(summary.heaviest - usual, 0) + summary.events / self.users)

    @staticmethod
    def merge(parts: Sequence["WindowSnapshot"]) -> "WindowSnapshot":
        """Combine the same window from one or more shards, whose users are disjoint."""
        folded = any(part.estimated_users is not None for part in parts)
        return WindowSnapshot(
            Summary.merge([part.summary for part in parts]),
            parts[0].reservoir.merge(*(part.reservoir for part in parts[1:])),
            min(part.low for part in parts),
            max(part.high for part in parts),
            sum(part.users for part in parts) if folded else None,
            sum(part.failures for part in parts),
        )


class Overlap(NamedTuple):
    """The distinct users of all the arms of a metric, and those seen in more than one arm."""

    users: int
    crossed: int


@dataclass(frozen=True, slots=True)
class QualitySnapshot:
    """What is known of the quality of the input. The keys are those of overall series."""

    losses: Mapping[SeriesKey, Mapping[str, int]] = field(default_factory=dict)
    """The rejected events in each window."""
    resolutions: Mapping[SeriesKey, Resolution] = field(default_factory=dict)
    warnings: Mapping[str, str] = field(default_factory=dict)
    """By kind."""

    @staticmethod
    def merge(parts: Sequence["QualitySnapshot"]) -> "QualitySnapshot":
        losses: dict[SeriesKey, Counter[str]] = defaultdict(Counter)
        resolutions: dict[SeriesKey, Resolution] = {}
        warnings: dict[str, str] = {}
        for part in parts:
            for key, by_window in part.losses.items():
                losses[key].update(by_window)
            keep_coarsest(resolutions, part.resolutions)
            warnings |= part.warnings
        return QualitySnapshot(dict(losses), resolutions, warnings)


@dataclass(frozen=True, slots=True)
class Snapshot:
    now: float
    """Epoch seconds: the time at which the rolling windows end."""
    series: Mapping[SeriesKey, Mapping[str, WindowSnapshot]] = field(default_factory=dict)
    """Every series has every window, empty or not: `ALL`, the rolling ones and `BASELINE`."""
    overlaps: Mapping[tuple[str, str], Overlap | None] = field(default_factory=dict)
    """By (experiment, metric), over the window `ALL`; None where it cannot be known."""
    accepted: int = 0
    rejected: Mapping[str, int] = field(default_factory=dict)
    notes: Mapping[str, int] = field(default_factory=dict)
    """Counts of irregularities that did not reject an event, such as a future timestamp."""
    quality: QualitySnapshot = field(default_factory=QualitySnapshot)
    incomplete: str | None = None
    """Why events are known to be missing, such as lag. No verdict may rest on such a snapshot."""
    timelines: Mapping[SeriesKey, Timeline] = field(default_factory=dict)
    """Those of the series that are compared, or have failure rates, hosts or builds."""
    histories: Mapping[SeriesKey, History] = field(default_factory=dict)

    @staticmethod
    def merge(parts: Sequence["Snapshot"]) -> "Snapshot":
        """The snapshot of one or more shards, whose users are disjoint."""
        windows_of: dict[SeriesKey, dict[str, list[WindowSnapshot]]] = defaultdict(
            lambda: defaultdict(list)
        )
        overlaps: dict[tuple[str, str], Overlap | None] = {}
        timelines: dict[SeriesKey, list[Timeline]] = defaultdict(list)
        histories: dict[SeriesKey, list[History]] = defaultdict(list)
        rejected: Counter[str] = Counter()
        notes: Counter[str] = Counter()
        for part in parts:
            for key, windows in part.series.items():
                for name, window in windows.items():
                    windows_of[key][name].append(window)
            for metric, one in part.overlaps.items():
                other = overlaps.get(metric, Overlap(0, 0))
                overlaps[metric] = (
                    one and other and Overlap(one.users + other.users, one.crossed + other.crossed)
                )
            for key, timeline in part.timelines.items():
                timelines[key].append(timeline)
            for key, history in part.histories.items():
                histories[key].append(history)
            rejected.update(part.rejected)
            notes.update(part.notes)
        return Snapshot(
            now=min(part.now for part in parts),
            series={key: _merge_series(windows) for key, windows in windows_of.items()},
            overlaps=overlaps,
            accepted=sum(part.accepted for part in parts),
            rejected=dict(rejected),
            notes=dict(notes),
            quality=QualitySnapshot.merge([part.quality for part in parts]),
            incomplete=next((part.incomplete for part in parts if part.incomplete), None),
            timelines={key: Timeline.merge(shards) for key, shards in timelines.items()},
            histories={key: History.merge(shards) for key, shards in histories.items()},
        )


def _merge_series(shards: Mapping[str, Sequence[WindowSnapshot]]) -> dict[str, WindowSnapshot]:
    """A series has coarse bins wherever it would in one process, even if its shards do not yet."""
    windows = {name: WindowSnapshot.merge(parts) for name, parts in shards.items()}
    total = windows[ALL].summary
    if total.users < total.events and needs_coarse_bins(total.events, len(total.bins)):
        return {name: replace(w, summary=w.summary.coarsened()) for name, w in windows.items()}
    return windows
