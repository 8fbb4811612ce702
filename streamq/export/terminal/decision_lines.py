"""Formats decisions and alerts for a terminal. Their sentences are too long for a table's cells."""

from collections.abc import Iterator

from rich.text import Text

from streamq.export.terminal.tables import escape
from streamq.formatting import metric_title
from streamq.report.model import Alert, Decision, Report

_STYLES = {"roll_back": "bold red", "wait": "bold yellow", "promote": "bold green"}


def decision_lines(report: Report) -> Iterator[Text]:
    """Yield a block for the decisions and one for the active alerts, where there are any."""
    for title, entries in [
        ("Decisions", list(map(decision_entry, report.decisions))),
        ("Active alerts", [alert_entry(alert) for alert in report.alerts if alert.ended is None]),
    ]:
        if entries:
            yield Text("\n").join([Text(title, "bold"), *entries])


def decision_entry(decision: Decision) -> Text:
    subject = metric_title(decision.experiment, f"{decision.arm} against {decision.control}")
    if not decision.active:
        subject += " (no recent events, so this run may be over)"
    return _entry(decision.decision, _STYLES[decision.decision], subject, decision.reason)


def alert_entry(alert: Alert) -> Text:
    subject = metric_title(alert.experiment, alert.metric)
    if alert.arm is not None:
        subject = f"{alert.arm}, {subject}"
    return _entry(alert.alert, "bold red", subject, alert.summary)


def _entry(outcome: str, style: str, subject: str, sentence: str) -> Text:
    words = outcome.replace("_", " ")
    return Text.assemble((words, style), f": {escape(subject)}\n  {escape(sentence)}")
