"""Formats the bootstrap check as tables for a terminal."""

from collections import defaultdict
from collections.abc import Sequence

from rich.console import Group, RenderableType

from streamq.analysis.bootstrap import BootstrapCheck
from streamq.export.terminal.tables import format_interval, signed_percent, table
from streamq.formatting import metric_title, number, percent, percentile


def bootstrap_tables(checks: Sequence[BootstrapCheck]) -> Group:
    """Return a table for each metric, to print after the report's tables."""
    groups: dict[str, list[dict[str, str]]] = defaultdict(list)
    for check in checks:
        groups[f"Bootstrap check: {metric_title(check.experiment, check.metric)}"].append(
            _row(check)
        )
    parts: list[RenderableType] = []
    for title, rows in groups.items():
        parts += ["", table(title, rows)]
    return Group(*parts)


def _row(check: BootstrapCheck) -> dict[str, str]:
    is_lift = check.statistic == "lift"
    format_number = signed_percent if is_lift else number
    se, bootstrap_se = (
        percent(value) if is_lift else number(value, 2) for value in (check.se, check.bootstrap_se)
    )
    return {
        "arm": check.arm,
        "segment": ", ".join(map("=".join, check.segment.items())),
        "": f"P{percentile(check.quantile)}" + " lift" * is_lift,
        "estimate": format_number(check.estimate),
        "delta method": format_interval(check.lower, check.upper, format_number),
        "bootstrap": format_interval(check.bootstrap_lower, check.bootstrap_upper, format_number),
        "delta SE": se,
        "bootstrap SE": bootstrap_se,
    }
