"""Remembers every series' incidents, and chooses which series to review for each report."""

import heapq
import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

from streamq.config.state import PANE_SECONDS
from streamq.events import SeriesKey
from streamq.report.incident_model import Incident, NormalRange, incident_to_dict
from streamq.report.incidents.departures import departures_from_normal
from streamq.report.incidents.review import Review
from streamq.report.incidents.schedules import REMEMBERED_SECONDS
from streamq.report.incidents.subjects import Subjects
from streamq.report.model import series_of

_ROUTINE_REVIEWS_PER_SECOND, _URGENT_REVIEWS_PER_SECOND = 5, 25
_MIN_SECONDS = 5
"""A review takes a few milliseconds, so these bound the time that a report spends on them."""
_SUSPECT = 0.3
_MAX_ENDED = 1000
_MAX_BLIPS = 500


class IncidentTracker:
    """Each subject is reviewed once a minute, or in turn if there are many.

    One whose shortest window looks worse than normal is reviewed for every report.
    """

    def __init__(self) -> None:
        self._incidents: dict[SeriesKey, list[Incident]] = {}
        self._ranges: dict[SeriesKey, list[NormalRange]] = {}
        self._reviewed_at: dict[SeriesKey, float] = {}
        self._arrivals: dict[SeriesKey, tuple[int, float]] = {}
        """Each subject's events at its last review, and when they were last seen to grow."""
        self._updated_at = -math.inf
        self._listed: tuple[Incident, ...] = ()
        self._memory: list[dict[str, Any]] | None = []

    @property
    def incidents(self) -> tuple[Incident, ...]:
        """In the order of their onsets."""
        return self._listed

    @property
    def ranges(self) -> tuple[NormalRange, ...]:
        return tuple(one for subject in sorted(self._ranges) for one in self._ranges[subject])

    def update(self, subjects: Subjects) -> None:
        """The snapshot must be complete."""
        now = subjects.snapshot.now
        judged = subjects.members if subjects.config.baseline != "off" else {}
        self._ranges = {key: own for key, own in self._ranges.items() if key in judged}
        self._reviewed_at = {key: self._reviewed_at.get(key, -math.inf) for key in judged}
        self._arrivals = {key: seen for key, seen in self._arrivals.items() if key in judged}
        incidents = dict(self._incidents)
        for key in incidents.keys() - judged.keys():
            incidents[key] = [_abandoned(one, now) for one in incidents[key]]
        for key in self._due(subjects, min(now - self._updated_at, PANE_SECONDS)):
            events = subjects.events_of(key)
            counted, arrived_at = self._arrivals.get(key, (events, -math.inf))
            self._arrivals[key] = events, (arrived_at := now if events > counted else arrived_at)
            review = Review(subjects, key, incidents.get(key, ()), arrived_at)
            incidents[key], self._ranges[key] = review.incidents(), review.ranges()
            self._reviewed_at[key] = now
        self._updated_at = now
        self._keep(
            one
            for own in incidents.values()
            for one in own
            if _end_of(one) > now - REMEMBERED_SECONDS
        )

    @property
    def memory(self) -> list[dict[str, Any]]:
        if self._memory is None:
            self._memory = list(map(incident_to_dict, self._listed))
        return self._memory

    def recall(self, incidents: Iterable[Incident]) -> None:
        """Add what another tracker knew, whether before a restart or on another replica.

        Incidents that overlap in time are the same one. The other's account is taken, so that all
        replicas tell the same, unless only this one has seen it end or page.
        """
        merged = {key: list(own) for key, own in self._incidents.items()}
        for theirs in incidents:
            own = merged.setdefault(series_of(theirs), [])
            same = [x for x in own if x.onset <= _end_of(theirs) and theirs.onset <= _end_of(x)]
            # One that was still open overlaps all that came after it, and those are others.
            same = [x for x in same if x.kind == "blip"] + [x for x in same if x.kind != "blip"][:1]
            own[:] = [*(x for x in own if x not in same), max([theirs, *same], key=_progress)]
        self._keep(one for own in merged.values() for one in own)

    def _keep(self, incidents: Iterable[Incident]) -> None:
        """Keep the open incidents, and the latest of the others."""
        newest_first = sorted(incidents, key=lambda one: (one.onset, series_of(one)), reverse=True)
        room = {"blip": _MAX_BLIPS, "recurring": _MAX_ENDED, "regression": _MAX_ENDED}
        kept = []
        for one in newest_first:
            room[one.kind] -= one.ended is not None
            if one.ended is None or room[one.kind] >= 0:
                kept.append(one)
        if (listed := tuple(kept[::-1])) != self._listed:
            self._listed, self._memory, self._incidents = listed, None, {}
            for one in listed:
                self._incidents.setdefault(series_of(one), []).append(one)

    def _due(self, subjects: Subjects, seconds: float) -> list[SeriesKey]:
        now, reviewed_at, seconds = (
            subjects.snapshot.now,
            self._reviewed_at,
            max(seconds, _MIN_SECONDS),
        )
        routine = [k for k, at in reviewed_at.items() if not 0 <= now - at < PANE_SECONDS]
        opened = {series_of(one) for one in self._listed if one.ended is None}
        urgent = (set(self._suspects(subjects)) - opened) | opened.intersection(routine)
        due: dict[SeriesKey, None] = {}
        for keys, rate in (
            (urgent, _URGENT_REVIEWS_PER_SECOND),
            (routine, _ROUTINE_REVIEWS_PER_SECOND),
        ):
            # Overall series come first among equals, since their incidents name the causes.
            due |= dict.fromkeys(
                heapq.nsmallest(int(rate * seconds), keys, lambda k: (reviewed_at[k], k.segment, k))
            )
        return list(due)

    def _suspects(self, subjects: Subjects) -> Iterator[SeriesKey]:
        """Those whose shortest window has gone some of the way to the end of the normal range."""
        departures = departures_from_normal(subjects.report, self.ranges, subjects.config)
        for subject, keys in subjects.members.items():
            if any(key in departures and departures[key].share_of_range > _SUSPECT for key in keys):
                yield subject


def _abandoned(incident: Incident, now: float) -> Incident:
    """The incident of a series that is no longer judged."""
    if incident.ended is not None:
        return incident
    return replace(incident, ended=max(now, incident.started), end_reason="no_events")


def _progress(incident: Incident) -> tuple[bool, bool, bool]:
    return incident.kind != "blip", incident.ended is not None, incident.kind == "regression"


def _end_of(incident: Incident) -> float:
    return math.inf if incident.ended is None else incident.ended
