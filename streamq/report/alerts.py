"""Turns successive reports into alerts, which start and end. The only clock is `Report.now`."""

import math
from collections.abc import Callable, Iterable
from dataclasses import asdict, replace
from typing import Any, NamedTuple

from pydantic import BaseModel, ConfigDict

from streamq.report.alert_conditions import Cause, Finding, findings, last_word, suppressions
from streamq.report.model import Alert, AlertName, Objective, Report

ENDED_KEPT_SECONDS = 86_400
MAX_ENDED = 1000


class Timing(NamedTuple):
    """In seconds. They mean what `for` and `keep_firing_for` do in a Prometheus rule."""

    pending_for: float
    keep_firing_for: float


TIMINGS: dict[AlertName, Timing] = {
    # A decision and an incident already allow for being looked at all the time.
    "arm_regression": Timing(0, 0),
    "baseline_regression": Timing(0, 0),
    "objective_breached": Timing(120, 300),
    "sample_ratio_mismatch": Timing(120, 300),
}

IsLasting = Callable[[Objective, float], bool]
"""Whether a breach that has been seen for that many seconds is more than a blip."""

_Key = tuple[AlertName, str, str, str | None]


class AlertMemory(BaseModel):
    """What a tracker must know after a restart. The waits of a few minutes just start again."""

    model_config = ConfigDict(allow_inf_nan=False)

    raised: list[Alert] = []
    suppressed_until: list[tuple[Cause, float]] = []


class AlertTracker:
    """At most one alert is active for each name, experiment, metric and arm."""

    def __init__(self) -> None:
        self._active: dict[_Key, Alert] = {}
        self._ended: list[Alert] = []
        self._pending_since: dict[tuple[_Key, Cause], float] = {}
        self._clear_since: dict[_Key, float] = {}
        self._suppressed_until: dict[Cause, float] = {}

    def update(self, report: Report, is_lasting: IsLasting) -> tuple[Alert, ...]:
        """Return the active alerts and those that ended recently, in the order of their starts."""
        now = report.now
        if report.incomplete:
            self._pending_since = {}
        else:
            self._suppress((cause, now + seconds) for cause, seconds in suppressions(report))
            suppressed = {cause: t for cause, t in self._suppressed_until.items() if t > now}
            self._suppressed_until = suppressed
            found = [one for one in findings(report) if one.suppressed_by not in suppressed]
            self._start(found, now, is_lasting)
            self._end(set(map(_key, found)), report)
        recent = [alert for alert in self._ended if _end_of(alert) > now - ENDED_KEPT_SECONDS]
        self._ended = sorted(recent, key=_end_of)[-MAX_ENDED:]
        return tuple(self._alerts())

    @property
    def memory(self) -> dict[str, Any]:
        """An `AlertMemory`, as plain JSON."""
        return {
            "raised": list(map(asdict, self._alerts())),
            "suppressed_until": [[list(cause), t] for cause, t in self._suppressed_until.items()],
        }

    def recall(self, memory: AlertMemory) -> None:
        """Add what another tracker knew, whether before a restart or on another replica.

        Alerts that overlap in time are the same alert. It takes the other's start, since every
        replica recalls the same one's memory. If either has ended then so has the result, so that
        an old memory cannot raise it again.
        """
        merged: dict[_Key, list[Alert]] = {}
        theirs = set(memory.raised)
        for alert in sorted([*self._alerts(), *memory.raised], key=_order):
            same = merged.setdefault(_key(alert), [])
            if same and alert.started <= _end_of(same[-1]):
                ends = [one.ended for one in (same[-1], alert) if one.ended is not None]
                started = (alert if alert in theirs else same[-1]).started
                same[-1] = replace(same[-1], started=started, ended=max(ends, default=None))
            else:
                same.append(alert)
        alerts = [alert for same in merged.values() for alert in same]
        self._ended = [alert for alert in alerts if alert.ended is not None]
        self._active = {_key(alert): alert for alert in alerts if alert.ended is None}
        self._clear_since = {key: t for key, t in self._clear_since.items() if key in self._active}
        self._suppress(memory.suppressed_until)

    def _alerts(self) -> list[Alert]:
        return sorted([*self._ended, *self._active.values()], key=_order)

    def _suppress(self, until: Iterable[tuple[Cause, float]]) -> None:
        for cause, time in until:
            self._suppressed_until[cause] = max(time, self._suppressed_until.get(cause, time))

    def _start(self, found: list[Finding], now: float, is_lasting: IsLasting) -> None:
        """Raise the alerts whose cause has lasted, and bring the active ones' summaries up to date.

        An alert keeps its first metric, since a change of its labels would page again.
        """
        before, self._pending_since = self._pending_since, {}
        described: set[_Key] = set()
        for one in found:
            key = _key(one)
            since = self._pending_since[key, one.cause] = before.get((key, one.cause), now)
            alert = self._active.get(key)
            due = not alert and now - since >= TIMINGS[one.alert].pending_for
            if due and (not one.objective or is_lasting(one.objective, now - since)):
                alert = Alert(one.alert, one.experiment, one.metric, one.arm, now, None, "")
            if alert and key not in described:
                self._active[key] = replace(alert, summary=one.summary, size=one.size)
                described.add(key)

    def _end(self, found: set[_Key], report: Report) -> None:
        before, self._clear_since, now = self._clear_since, {}, report.now
        for key in self._active.keys() - found:
            alert, since = self._active[key], min(before.get(key, now), now)
            if now - since < TIMINGS[alert.alert].keep_firing_for:
                self._clear_since[key] = since
            else:
                ended, summary = max(now, alert.started), last_word(report, alert)
                self._ended.append(replace(self._active.pop(key), ended=ended, summary=summary))


def _key(one: Alert | Finding) -> _Key:
    """A decision covers all the metrics of its arm, so its alert does too."""
    return one.alert, one.experiment, "" if one.alert == "arm_regression" else one.metric, one.arm


def _end_of(alert: Alert) -> float:
    return math.inf if alert.ended is None else alert.ended


def _order(alert: Alert) -> tuple[float, str, str, str, str]:
    return alert.started, alert.alert, alert.experiment, alert.metric, alert.arm or ""
