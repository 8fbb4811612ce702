"""Formats a ratio report as tables for a terminal."""

from collections import defaultdict
from functools import partial

from rich.console import Group, RenderableType

from streamq.analysis.ratio_model import RatioComparison, RatioReport, RatioResult
from streamq.export.terminal.tables import format_interval, signed_percent, table
from streamq.formatting import number

# One digit more than usual: totals are exact, and the methods differ only in the later digits.
_four_digits = partial(number, digits=4)


def ratio_tables(report: RatioReport) -> Group:
    comparisons = {_record_key(comparison): comparison for comparison in report.comparisons}
    groups: dict[str, list[dict[str, str]]] = defaultdict(list)
    for result in report.results:
        where = "" if result.experiment == "default" else f" in {result.experiment}"
        title = f"{result.metric} per {report.denominator or 'event'}{where}"
        groups[title].append(_row(result, comparisons.get(_record_key(result))))
    parts: list[RenderableType] = []
    for title, rows in groups.items():
        parts += [table(title, rows), ""]
    return Group(*parts[:-1])


def _record_key(record: RatioResult | RatioComparison) -> tuple[object, ...]:
    return record.experiment, record.metric, record.arm, *record.segment.items(), record.method


def _row(result: RatioResult, comparison: RatioComparison | None) -> dict[str, str]:
    series = {
        "arm": result.arm,
        "segment": ", ".join(map("=".join, result.segment.items())),
        "users": f"{result.users:,}",
    }
    interval = format_interval(result.lower, result.upper, _four_digits)
    if result.gap:
        interval = f"outside {format_interval(*result.gap, _four_digits)}"
    return (series if result.method == "delta" else dict.fromkeys(series, "")) | {
        "method": result.method,
        "ratio": _four_digits(result.estimate),
        "SE": number(result.se, 2),
        "95% interval": interval,
        "lift": signed_percent(comparison.lift) if comparison else "",
        "lift interval": format_interval(
            comparison.lift_lower, comparison.lift_upper, signed_percent
        )
        if comparison
        else "",
    }
