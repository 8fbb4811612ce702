"""One review of one subject: it opens, follows and ends its incidents, and finds its blips."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from streamq.config.state import PANE_SECONDS
from streamq.events import SeriesKey
from streamq.report.incident_model import EndReason, Incident, IncidentKind, NormalRange
from streamq.report.incidents.causes import find_causes
from streamq.report.incidents.schedules import is_recurring
from streamq.report.incidents.subjects import Subjects
from streamq.report.incidents.wording import summary_of
from streamq.sketch.bins import MIN_VALUE
from streamq.stats.normal import DAILY, RECENT
from streamq.stats.slowdowns import Change, Slowdown, blips, lasting_slowdown, progress_of

_CAUSES_AGAIN_FOR_SECONDS = 600
"""For how long after an incident starts its causes are looked for again, with more events."""
_MIN_IDLE_SECONDS = 900
_IDLE_EVENTS = 100
_RANGE_MINUTES = 5


class Review:
    def __init__(
        self, subjects: Subjects, subject: SeriesKey, known: Sequence[Incident], arrived_at: float
    ) -> None:
        """`known` has the subject's incidents so far, of which at most one is open.

        `arrived_at` is when it was last seen to get events, which may be dated much earlier.
        """
        self._arrived_at = arrived_at
        self._subjects, self._subject, self._config = subjects, subject, subjects.config
        self._now = subjects.snapshot.now
        self._ended = [one for one in known if one.ended is not None]
        self._open = next((one for one in known if one.ended is None), None)
        self._normal = subjects.normal(subject, known)
        self._history = self._normal.history

    def incidents(self) -> list[Incident]:
        """All of the subject's, brought up to date."""
        current = self._follow(self._open) if self._open else self._start()
        incidents = [*self._ended, *([self._described(current)] if current else [])]
        for change, minute in blips(self._normal, self._subjects.margin):
            start, end = minute * PANE_SECONDS, (minute + 1) * PANE_SECONDS
            if not any(one.onset <= end and start <= (one.ended or math.inf) for one in incidents):
                blip = replace(self._new("blip", change, start), started=start)
                incidents.append(self._described(replace(blip, ended=end, end_reason="recovered")))
        return incidents

    def ranges(self) -> list[NormalRange]:
        """Those of the last five minutes, or of longer if the series is quiet."""
        history, signals = self._history, self._normal.signals
        first = min(int(history.containing(self._subjects.end - _RANGE_MINUTES)), self._quiet_from)
        until = min(first, self._onset_of(self._open)) if self._open else first
        starts, stops, untils = np.array([[first], [len(history)], [until]])
        levels = self._normal.range(starts, stops, untils, self._subjects.margin)
        columns = signals.shown(levels[:, 0]).T
        quantiles = [*self._config.quantiles, *([None] if self._config.failure else [])]
        return [
            NormalRange(*self._labels, quantile, normal, *map(_finite, sorted(ends)))
            for quantile, (normal, *ends) in zip(quantiles, columns.tolist(), strict=False)
            if math.isfinite(normal)
        ]

    def _start(self) -> Incident | None:
        subjects = self._subjects
        last_end = max((one.ended or 0 for one in self._ended if one.kind != "blip"), default=0)
        since = int(last_end // PANE_SECONDS)
        slowdown = lasting_slowdown(self._normal, since, subjects.end, subjects.margin)
        if not slowdown or self._is_idle:
            return None
        onset = float(self._history.edges[slowdown.onset] * PANE_SECONDS)
        onset = max(onset, last_end + 1)
        causes = find_causes(subjects, self._subject, self._normal, slowdown)
        incident = replace(self._new("regression", slowdown.change, onset), causes=causes)
        recurring = is_recurring(incident, self._ended, self._now)
        return replace(incident, kind="recurring") if recurring else incident

    def _follow(self, incident: Incident) -> Incident:
        subjects, quantiles = self._subjects, [*self._config.quantiles, None]
        if self._is_idle:
            return self._end(incident, "no_events")
        if self._now - incident.started >= self._config.new_normal_after:
            return self._end(incident, "new_normal")
        signal = len(quantiles) - 1
        if incident.quantile is not None:  # The settings may have changed since it started.
            signal = int(np.abs(np.subtract(self._config.quantiles, incident.quantile)).argmin())
        level, normal = (self._level(signal, one) for one in (incident.value, incident.normal))
        worst = Change(signal, DAILY if incident.reference == "daily" else RECENT, level, normal)
        slowdown = Slowdown(worst, self._onset_of(incident))
        change, recovered = progress_of(self._normal, slowdown, subjects.end, subjects.margin)
        if recovered:
            return self._end(incident, "recovered")
        grown = change.signal != signal or change.size - change.below > worst.size
        if grown:
            incident = replace(incident, quantile=quantiles[change.signal], **self._sizes(change))
            slowdown = slowdown._replace(change=change)
        young = self._now - incident.started < _CAUSES_AGAIN_FOR_SECONDS
        if grown or (young and not incident.causes and change.size > worst.size / 2):
            causes = find_causes(subjects, self._subject, self._normal, slowdown)
            incident = replace(
                incident, causes=causes if change.signal != signal else causes or incident.causes
            )
        if incident.kind == "recurring" and not is_recurring(incident, self._ended, self._now):
            return replace(incident, kind="regression", started=self._now)
        return incident

    def _new(self, kind: IncidentKind, change: Change, onset: float) -> Incident:
        return Incident(
            *self._labels,
            kind=kind,
            onset=onset,
            started=self._now,
            ended=None,
            end_reason=None,
            quantile=[*self._config.quantiles, None][change.signal],
            reference="daily" if change.reference == DAILY else "recent",
            **self._sizes(change),
        )

    def _end(self, incident: Incident, reason: EndReason) -> Incident:
        return replace(incident, ended=max(self._now, incident.started), end_reason=reason)

    def _described(self, incident: Incident) -> Incident:
        return replace(incident, summary=summary_of(incident, self._config))

    def _sizes(self, change: Change) -> dict[str, Any]:
        signals = self._normal.signals
        levels = np.array([[change.level], [change.normal]]) + np.zeros(len(signals.design_effects))
        value, normal = signals.values(levels)[:, change.signal].tolist()
        if change.signal == len(signals.quantiles):
            return {"value": value, "normal": normal, "size": value - normal}
        shown = [one * (one >= MIN_VALUE) for one in (value, normal)]
        return {"value": shown[0], "normal": shown[1], "size": value / normal - 1}

    def _level(self, signal: int, value: float) -> float:
        signals = self._normal.signals
        if signal == len(signals.quantiles):
            return math.log(value + signals.failure_offset)
        return math.log(max(value, MIN_VALUE)) * (-1 if signals.higher_is_better else 1)

    def _onset_of(self, incident: Incident) -> int:
        return int(self._history.containing(int(incident.onset // PANE_SECONDS)))

    @cached_property
    def _quiet_from(self) -> int:
        """The period in which the last `_IDLE_EVENTS` events began."""
        counted = self._history.events_before
        return max(int(counted.searchsorted(counted[-1] - _IDLE_EVENTS, "right")) - 1, 0)

    @property
    def _is_idle(self) -> bool:
        """Whether its events have stopped, and are not just rare or in one of their usual gaps."""
        edges = self._history.edges * PANE_SECONDS
        if not len(busy := np.flatnonzero(np.diff(self._history.events_before))):
            return True
        last, gaps = edges[busy[-1] + 1], np.sort([0, 0, *(edges[busy[1:]] - edges[busy[:-1] + 1])])
        usual = max(last - edges[self._quiet_from], 2 * gaps[-2], _MIN_IDLE_SECONDS)
        return bool(self._now - max(last, self._arrived_at) > usual)

    @property
    def _labels(self) -> tuple[str, str, str, dict[str, str]]:
        experiment, metric, arm, segment = self._subject
        return experiment, metric, arm, dict(segment)


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None
