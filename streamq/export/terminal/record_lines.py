"""Formats the record of a replay for a terminal."""

from collections import Counter

from rich.console import Group
from rich.text import Text

from streamq.export.terminal.decision_lines import alert_entry, decision_entry
from streamq.formatting import utc_time
from streamq.report.model import Report
from streamq.report.record import Record


def record_lines(record: Record, last: Report, began: float) -> Group:
    decisions = [Text(f"{utc_time(time)} ") + decision_entry(one) for time, one in record.changes]
    alerts = [
        Text(f"{utc_time(one.started)} to {utc_time(one.ended) if one.ended else 'the end'} ")
        + alert_entry(one)
        for one in record.alerts
    ]
    kinds = Counter(one.kind for one in record.incidents)
    unpaged = f"Not paged: blips, {kinds['blip']:,}; recurring slowdowns, {kinds['recurring']:,}."
    return Group(
        Text("Decisions", "bold"),
        *(decisions or [Text("None: no arm was compared with a control.")]),
        Text(),
        Text("Alerts", "bold"),
        *(alerts or [Text("None.")]),
        *([Text(unpaged)] if kinds["blip"] or kinds["recurring"] else []),
        Text(),
        Text(
            f"{last.accepted:,} events accepted and {sum(last.rejected.values()):,} rejected, "
            f"from {utc_time(began)} to {utc_time(last.now)} UTC."
        ),
    )
