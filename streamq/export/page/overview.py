"""What the page shows whatever the slice: counts, warnings, and where else to look."""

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
        "rejected": [(r, n, REASONS.get(r, "")) for r, n in report.rejected.items() if n],
        "notes": [(note, n, NOTES.get(note, "")) for note, n in report.notes.items() if n],
        "incomplete": report.incomplete,
        "warnings": report.warnings[:WARNINGS_SHOWN],
        "warning_count": len(report.warnings),
        "alarms": alarms[:ALARMS_SHOWN],
        "alarm_count": len(alarms),
        "settings": {key: getattr(config, key) for key in settings},
    }


def _alarms(report: Report) -> list[dict[str, Any]]:
    """One for each series and kind of trouble, with the overall series before the segments."""
    troubles: list[tuple[str, Any]] = [
        *((c.verdict, c) for c in report.comparisons if c.verdict in ("regression", "invalid")),
        *(("baseline", b) for b in report.baselines if b.verdict == "regression"),
        *(("breached", o) for o in report.objectives if o.status == "breached"),
    ]
    alarms: dict[tuple[str, ...], dict[str, Any]] = {}
    for kind, record in troubles:
        segment = segment_name(record.segment.items())
        name = (record.experiment, record.metric, segment, record.arm, kind)
        if name not in alarms and not (kind == "invalid" and segment):
            fields = dict(
                zip(("experiment", "metric", "segment", "arm", "kind"), name, strict=True)
            )
            alarms[name] = fields | {"windows": {}}
        if name in alarms:
            alarms[name]["windows"].setdefault(record.window, []).append(record.quantile)
    return sorted(alarms.values(), key=lambda alarm: bool(alarm["segment"]))
