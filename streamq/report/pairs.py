"""Each compared window of a series, with its control's, and what their timelines say of them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache

from streamq.config import Config
from streamq.events import SeriesKey
from streamq.report.controls import Controls
from streamq.report.estimate_table import EMPTY_WINDOW, WindowKey
from streamq.report.matching import Match, match_periods
from streamq.report.periods import PeriodCounts
from streamq.report.runs import Run
from streamq.report.traffic import ArmKey
from streamq.sketch.bins import Layout
from streamq.state.snapshot import ALL, Snapshot, WindowSnapshot
from streamq.state.timeline import Table
from streamq.state.window_spans import WindowSpans
from streamq.stats.group_variance import Groups
from streamq.stats.over_time import Means, drift_variance

MIN_PAIRED_GROUPS = 3
_MIN_SHARED_USERS = 0.25
_DRIFT_FREE_MINUTES = 10


class TimelineReader:
    """Reads each table of each timeline once."""

    def __init__(self, snapshot: Snapshot) -> None:
        self._timelines = snapshot.timelines
        self._read: dict[tuple[SeriesKey, Table, int], PeriodCounts] = {}

    def counts(self, key: SeriesKey, table: Table, last: int) -> PeriodCounts:
        if (key, table, last) not in self._read:
            self._read[key, table, last] = PeriodCounts(self._timelines.get(key), table, last)
        return self._read[key, table, last]


@dataclass(slots=True, eq=False)
class Pair:
    """Each tuple has the arm's entry and then the control's. The methods need a `match`."""

    window_key: WindowKey
    keys: tuple[SeriesKey, SeriesKey]
    windows: tuple[WindowSnapshot, WindowSnapshot]
    first: int | None
    """The window's first minute, or None for `all`."""
    match: Match | None
    """None without timelines."""
    shared_users: float | None
    """The users who are in several arms, as a share of the smaller side's. None if unknown."""
    reader: TimelineReader

    @property
    def run(self) -> Run | None:
        return self.match.run if self.match else None

    @property
    def plain(self) -> bool:
        return self.match is None or self.match.plain

    @property
    def shares_users(self) -> bool:
        """Whether enough users are in both arms, and are known apart, to pair them."""
        enough = all(window.users >= MIN_PAIRED_GROUPS for window in self.windows)
        return bool(self.match) and enough and (self.shared_users or 0) > _MIN_SHARED_USERS

    def counts(self, table: Table) -> list[PeriodCounts]:
        assert self.match
        return [self.reader.counts(key, table, self.match.run.newest) for key in self.keys]

    def groups(self, *, with_failures: bool) -> list[Groups]:
        assert self.match
        sides = zip(self.counts("by_group"), self.match.longer_weights, strict=True)
        return [counts.groups(weights, with_failures=with_failures) for counts, weights in sides]

    def means(self, layout: Layout | None) -> tuple[Means, Means]:
        """As in `PeriodCounts.means`."""
        assert self.match
        (arm, control), weights = self.counts("totals"), self.match.weights
        return arm.means(weights[0], layout), control.means(weights[1], layout)

    def drift(self, layout: Layout | None) -> tuple[float, float]:
        """As in `drift_variance`. There is none where the sides ran together."""
        if not self.match or self.match.timing != "before_and_after":
            return 0.0, math.inf
        (arm, control), (starts, ends) = self.means(layout), self.match.periods
        variance, freedom = drift_variance(arm, control, (starts + ends) / 2)
        brief = (ends - starts) @ (arm.events + control.events > 0) <= _DRIFT_FREE_MINUTES
        return (0.0, math.inf) if brief and math.isinf(variance) else (variance, freedom)


def pair_up(
    window_keys: Sequence[WindowKey],
    snapshot: Snapshot,
    controls: Controls,
    runs: Mapping[ArmKey, Run],
    reader: TimelineReader,
    config: Config,
) -> list[Pair]:
    spans = WindowSpans.at(snapshot.now, config).windows
    firsts = {name: max(span.start, 0) for name, span in spans.items()}

    @cache
    def match(arm: ArmKey, window: str) -> Match | None:
        return match_periods(runs[arm], firsts.get(window), config) if arm in runs else None

    def window_of(key: SeriesKey, window: str) -> WindowSnapshot:
        return snapshot.series.get(key, {}).get(window, EMPTY_WINDOW)

    @cache
    def shared_users(key: SeriesKey) -> float | None:
        overlap = snapshot.overlaps.get((key.experiment, key.metric))
        users = min(window_of(one, ALL).users for one in (key, controls.reference(key)))
        return overlap.crossed / max(users, 1) if overlap else None

    pairs = []
    for window_key in window_keys:
        key, window = window_key
        other = controls.reference(key)
        windows = window_of(key, window), window_of(other, window)
        timed = firsts.get(window), match((key.experiment, key.arm), window)
        shared = shared_users(key.overall)
        pairs.append(Pair(window_key, (key, other), windows, *timed, shared, reader))
    return pairs
