"""A ratio report as tables for a terminal."""

from collections import defaultdict
from functools import partial

from rich.console import Group, RenderableType

from streamq.analysis.ratio_model import RatioComparison, RatioReport, RatioResult
from streamq.export.terminal.tables import signed_percent, span, table
from streamq.formatting import number

_precise = partial(number, digits=4)  # Totals are exact, and the methods differ in late digits.


def ratio_tables(report: RatioReport) -> Group:
    lifts = {_series(one): one for one in report.comparisons}
    groups: dict[str, list[dict[str, str]]] = defaultdict(list)
    for result in report.results:
        where = "" if result.experiment == "default" else f" in {result.experiment}"
        title = f"{result.metric} per {report.denominator or 'event'}{where}"
        groups[title].append(_row(result, lifts.get(_series(result))))
    parts: list[RenderableType] = []
    for title, rows in groups.items():
        parts += [table(title, rows), ""]
    return Group(*parts[:-1])


def _series(record: RatioResult | RatioComparison) -> tuple[object, ...]:
    return record.experiment, record.metric, record.arm, *record.segment.items(), record.method


def _row(result: RatioResult, change: RatioComparison | None) -> dict[str, str]:
    series = {
        "arm": result.arm,
        "segment": ", ".join(map("=".join, result.segment.items())),
        "users": f"{result.users:,}",
    }
    interval = span(result.lower, result.upper, _precise)
    if result.gap:
        interval = f"outside {span(*result.gap, _precise)}"
    return (series if result.method == "delta" else dict.fromkeys(series, "")) | {
        "method": result.method,
        "ratio": _precise(result.estimate),
        "SE": number(result.se, 2),
        "95% interval": interval,
        "lift": signed_percent(change.lift) if change else "",
        "lift interval": span(change.lift_lower, change.lift_upper, signed_percent)
        if change
        else "",
    }
