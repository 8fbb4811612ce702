"""Builds what is the same for every slice of the page: counts, warnings, alerts and alarms."""

from collections.abc import Iterator
from dataclasses import asdict, replace
from typing import Any

from streamq.config import Config
from streamq.export.page.slices import segment_name
from streamq.ingest.reasons import NOTES, REASONS
from streamq.report.model import FailureRate, Report

ALARMS_SHOWN = 50
WARNINGS_SHOWN = 20

_SETTINGS = (
    *("quantiles", "tolerance", "failure_tolerance", "min_effect", "baseline_margin"),
    *("no_user", "interval", "one_look"),
)


def overview(report: Report, config: Config, *, monitored: bool) -> dict[str, Any]:
    """If the report is `monitored`, incidents take the place of the verdicts on baselines."""
    judged = replace(report, baselines=()) if monitored else report
    alarms = [*_roll_backs(report), *_segment_incidents(report), *_alarms(judged)]
    alerts = [alert for alert in report.alerts if alert.ended is None]
    return {
        "now": report.now,
        "accepted": report.accepted,
        "rejected": [
            (reason, count, REASONS.get(reason, ""))
            for reason, count in report.rejected.items()
            if count
        ],
        "notes": [
            (note, count, NOTES.get(note, "")) for note, count in report.notes.items() if count
        ],
        "incomplete": report.incomplete,
        "warnings": report.warnings[:WARNINGS_SHOWN],
        "warning_count": len(report.warnings),
        "alarms": alarms[:ALARMS_SHOWN],
        "alarm_count": len(alarms),
        "first_incident": _first_incident(report, config),
        "alerts": list(map(asdict, alerts[:ALARMS_SHOWN])),
        "alert_count": len(alerts),
        "monitored": monitored,
        "units": report.units,
        "settings": {key: getattr(config, key) for key in _SETTINGS},
    }


def _roll_backs(report: Report) -> Iterator[dict[str, Any]]:
    """Yield an alarm for each active arm to roll back, at the metric that the reason is about."""
    any_metric = {(e.experiment, arm): e.metric for e in report.experiments for arm in e.users}
    for decision in report.decisions:
        if decision.decision == "roll_back" and decision.active:
            yield {
                "experiment": decision.experiment,
                "metric": decision.metric or any_metric.get((decision.experiment, decision.arm)),
                "segment": "",
                "arm": decision.arm,
                "kind": "roll_back",
                "windows": {"all": []},
            }


def _first_incident(report: Report, config: Config) -> dict[str, str] | None:
    """The slice that shows the oldest open incident. Overall series come first, for the causes."""
    lasting = [one for one in report.incidents if one.kind == "regression" and one.ended is None]
    if not (first := min(lasting, key=lambda one: bool(one.segment), default=None)):
        return None
    return {
        "experiment": first.experiment,
        "metric": first.metric,
        "segment": segment_name(first.segment.items()),
        "arm": first.arm,
        "window": next(iter(config.windows), ""),
    }


def _segment_incidents(report: Report) -> Iterator[dict[str, Any]]:
    """Those of overall series are listed as alerts."""
    for one in report.incidents:
        if one.kind == "regression" and one.ended is None and one.segment:
            labels = {name: getattr(one, name) for name in ("experiment", "metric", "arm")}
            segment = segment_name(one.segment.items())
            yield labels | {"segment": segment, "kind": "incident", "windows": {"": []}}


def _alarms(report: Report) -> list[dict[str, Any]]:
    """Return an alarm for each series and kind of problem, with overall series before segments."""
    problems: list[tuple[str, Any]] = [
        *((c.verdict, c) for c in report.comparisons if c.verdict in ("regression", "invalid")),
        *(("failures", r) for r in report.failure_rates if r.verdict == "regression"),
        *(("baseline", b) for b in report.baselines if b.verdict == "regression"),
        *(("breached", o) for o in report.objectives if o.status == "breached"),
    ]
    alarms: dict[tuple[str, ...], dict[str, Any]] = {}
    for kind, record in problems:
        segment = segment_name(record.segment.items())
        key = (record.experiment, record.metric, segment, record.arm, kind)
        if key not in alarms and not (kind == "invalid" and segment):
            fields = dict(zip(("experiment", "metric", "segment", "arm", "kind"), key, strict=True))
            alarms[key] = fields | {"windows": {}}
        if key in alarms:
            quantiles = alarms[key]["windows"].setdefault(record.window, [])
            if not isinstance(record, FailureRate):
                quantiles.append(record.quantile)
    return sorted(alarms.values(), key=lambda alarm: bool(alarm["segment"]))
