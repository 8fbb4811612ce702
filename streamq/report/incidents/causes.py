"""Looks for what accounts for an incident among the series' segments, hosts and builds."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from streamq.arrays import Ints
from streamq.events import SeriesKey
from streamq.report.incident_model import Cause
from streamq.report.incidents.subjects import Subjects
from streamq.report.periods import PeriodCounts
from streamq.state.timeline import Timeline, host_label
from streamq.stats.attribution import Parts, attribute
from streamq.stats.normal import DAILY, DAY, Normal
from streamq.stats.period_histograms import PeriodHistograms
from streamq.stats.slowdowns import Slowdown, bad_events

_MIN_MINUTES_BEFORE, _MIN_CLEAN_MINUTES = 60, 20
_DEPLOY_MINUTES = range(-10, 3)
"""From the onset, the minutes in which a new build is worth naming."""


def find_causes(
    subjects: Subjects, subject: SeriesKey, normal: Normal, slowdown: Slowdown
) -> tuple[Cause, ...]:
    """Those that name a value come first. A segment has no parts of its own, and so no causes."""
    if subject.segment:
        return ()
    causes = list(_Search(subjects, subject, normal, slowdown).causes())
    named = [one for one in causes if one.kind != "everywhere"]
    if any(one.kind == "more_traffic" for one in named):
        # Every host gets its share of that traffic, and so looks worse although none is.
        return tuple(named)
    return *named, *(one for one in causes if one.kind == "everywhere")


def _without_incidents(normal: Normal, start: int, stop: int) -> tuple[int, int]:
    """Move a span of minutes back, or shorten it, until it holds no earlier incident."""
    edges, length = normal.history.edges, stop - start
    for period in np.flatnonzero(normal.abnormal & (edges[:-1] < stop))[::-1]:
        if stop - edges[period + 1] >= _MIN_CLEAN_MINUTES:
            return max(stop - length, int(edges[period + 1])), stop
        stop = int(edges[period])
    return stop - length, stop


class _Search:
    """Sets the time since the onset against the time before it, or the same time a day earlier."""

    def __init__(
        self, subjects: Subjects, subject: SeriesKey, normal: Normal, slowdown: Slowdown
    ) -> None:
        self._subjects, self._subject, self._config = subjects, subject, subjects.config
        self._signals, self._change = normal.signals, slowdown.change
        self._onset, end = normal.history.edges[[slowdown.onset, -1]].tolist()
        length = max(end - self._onset, _MIN_MINUTES_BEFORE)
        stop = min(end - DAY, self._onset) if self._change.reference == DAILY else self._onset
        start, stop = _without_incidents(normal, stop - length, stop)
        self._starts, self._ends = np.array([[start, self._onset], [stop, end]])

    def causes(self) -> Iterator[Cause]:
        subjects, config = self._subjects, self._config
        members = subjects.members[self._subject]
        timelines = [one for one in map(subjects.snapshot.timelines.get, members) if one]
        if config.build and timelines:
            by_build = {key.arm: [key] for key in members}
            named = [c for c in self._among(config.build, by_build, alike=True) if c.value]
            yield from named or self._new_builds(config.build, Timeline.merge(timelines))
        if config.host and timelines:
            yield from self._among_hosts(config.host, Timeline.merge(timelines))
        segments: dict[str, dict[str, list[SeriesKey]]] = defaultdict(dict)
        for key in sorted(key for key in subjects.members if key.overall == self._subject):
            for field, value in key.segment:
                segments[field][value] = subjects.members[key]
        for field, by_value in segments.items():
            if field not in (config.host, config.build):
                yield from self._among(field, by_value, alike=False)

    def _among(
        self, field: str, series: Mapping[str, Sequence[SeriesKey]], *, alike: bool
    ) -> list[Cause]:
        rows = []
        for keys in series.values():
            history = self._subjects.histograms(keys)
            first, stop = history.containing(self._starts), history.after(self._ends)
            rows.append(self._measure(history, first, stop))
        return self._causes(field, list(series), Parts(*np.stack(rows, axis=1)), alike=alike)

    def _among_hosts(self, field: str, timeline: Timeline) -> list[Cause]:
        """The timeline's periods are long, so one that holds the onset is left out."""
        counts = PeriodCounts(timeline, "by_host", timeline.minutes.last)
        starts, ends = counts.periods
        before = (starts >= self._starts[0]) & (ends <= self._ends[0])
        before[max(ends.searchsorted(self._ends[0], "right") - 1, 0)] = True
        sides = [counts.by_occupied_label(side * 1.0) for side in (before, starts >= self._onset)]
        labels = np.union1d(sides[0][0], sides[1][0])
        table = np.zeros((len(labels), 2, sides[0][1].shape[1]))
        for side, (own, matrix) in enumerate(sides):
            table[labels.searchsorted(own), side] = matrix
        edges, rows = counts.log_edges(self._config.layout), np.arange(2 * len(labels))
        upper = np.maximum(edges[1:], edges[:-1] + 1e-9)
        history = PeriodHistograms(rows, table.reshape(len(rows), len(edges)), edges[:-1], upper)
        names: dict[int, list[str]] = defaultdict(list)
        for name, last in sorted(timeline.hosts.items()):
            if last >= self._onset:
                names[host_label(name)].append(name)
        if len(labels) < 2:
            return []
        parts = Parts(*self._measure(history, rows.reshape(-1, 2), rows.reshape(-1, 2) + 1))
        shown = [" or ".join(names[label]) or "(unknown)" for label in labels.tolist()]
        return self._causes(field, shown, parts, alike=True)

    def _new_builds(self, field: str, timeline: Timeline) -> list[Cause]:
        return [
            Cause("new_build", field, name)
            for name, minutes in timeline.builds.items()
            if minutes.first - self._onset in _DEPLOY_MINUTES
            and minutes.first > timeline.minutes.first
        ]

    def _measure(self, history: PeriodHistograms, first: Ints, stop: Ints) -> Parts:
        signal, counts = self._change.signal, history.total(first, stop)
        level, below, above, _ = (
            one[..., signal] for one in history.levels(first, stop, self._signals)
        )
        bad, events = bad_events(history, counts, self._signals, signal, self._change.normal)
        return Parts(bad, events, level, np.maximum(below, above))

    def _causes(
        self, field: str, names: Sequence[str], parts: Parts, *, alike: bool
    ) -> list[Cause]:
        design_effect = float(self._signals.design_effects[self._change.signal])
        if not (found := attribute(parts, self._change.size, design_effect, alike=alike)):
            return []
        named = [Cause(found.kind, field, names[at], *shares) for at, *shares in found.shares]
        return named or [Cause(found.kind, field, traffic=found.reach)]
