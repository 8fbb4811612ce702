"""The bootstrap check as tables for a terminal."""

from collections import defaultdict
from collections.abc import Sequence

from rich.console import Group, RenderableType

from streamq.analysis.bootstrap import BootstrapCheck
from streamq.export.terminal.tables import signed_percent, span, table
from streamq.formatting import metric_title, number, percent, percentile


def bootstrap_tables(checks: Sequence[BootstrapCheck]) -> Group:
    """A table for each metric, to follow the report's own."""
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
    shown = signed_percent if is_lift else number
    se, bootstrap_se = (
        percent(one) if is_lift else number(one, 2) for one in (check.se, check.bootstrap_se)
    )
    return {
        "arm": check.arm,
        "segment": ", ".join(map("=".join, check.segment.items())),
        "": f"P{percentile(check.quantile)}" + " lift" * is_lift,
        "estimate": shown(check.estimate),
        "delta method": span(check.lower, check.upper, shown),
        "bootstrap": span(check.bootstrap_lower, check.bootstrap_upper, shown),
        "delta SE": se,
        "bootstrap SE": bootstrap_se,
    }
