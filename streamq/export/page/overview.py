"""Builds the part of the page that is the same for every slice: counts, warnings and alarms."""

from typing import Any

from streamq.config import Config
from streamq.export.page.slices import segment_name
from streamq.ingest.reasons import NOTES, REASONS
from streamq.report.model import Report

ALARMS_SHOWN = 50
WARNINGS_SHOWN = 20


def overview(report: Report, config: Config) -> dict[str, Any]:
    alarms = _alarms(report)
    settings = ("quantiles", "tolerance", "min_effect", "baseline_margin", "no_user", "interval")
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
        "settings": {key: getattr(config, key) for key in settings},
    }


def _alarms(report: Report) -> list[dict[str, Any]]:
    """Return an alarm for each series and kind of problem, with overall series before segments."""
    problems: list[tuple[str, Any]] = [
        *((c.verdict, c) for c in report.comparisons if c.verdict in ("regression", "invalid")),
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
            alarms[key]["windows"].setdefault(record.window, []).append(record.quantile)
    return sorted(alarms.values(), key=lambda alarm: bool(alarm["segment"]))
