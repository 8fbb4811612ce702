"""Formats the result of `streamq explain` as tables for a terminal."""

import textwrap
from collections.abc import Iterator

import numpy as np
from rich.console import Group, RenderableType
from rich.text import Text

from streamq.analysis.conditional import wording
from streamq.analysis.conditional.explanation import Explanation
from streamq.analysis.conditional.model import Panel
from streamq.export.terminal.tables import format_interval, signed_percent, table
from streamq.formatting import number, percentile, printable

_CURVE_ROWS = 13


def explanation_tables(explanation: Explanation) -> Group:
    parts: list[RenderableType] = []
    for panel in explanation.panels:
        parts += [table(wording.title(panel, explanation.quantile), list(_curve_rows(panel))), ""]
        if panel.ranges:
            rows = list(_range_rows(panel, f"P{percentile(explanation.quantile)}"))
            parts += [table("Against the control, range by range", rows), ""]
        if findings := [Text(_wrapped(line), "bold") for line in wording.findings(panel)]:
            parts += [*findings, ""]
    return Group(*parts, Text(_wrapped(wording.caveat(explanation.panels))))


def _wrapped(text: str) -> str:
    return textwrap.fill(text, 80)


def _curve_rows(panel: Panel) -> Iterator[dict[str, str]]:
    """Yield evenly spaced points of the curves, with a column for each arm.

    The headings come from the data. An arm's heading starts with a space, so that it cannot collide
    with a field of the same name.
    """
    format_field = wording.field_formatter(panel)
    for row in np.unique(np.linspace(0, len(panel.x) - 1, _CURVE_ROWS).round().astype(int)):
        cells = {f" {printable(curve.arm)}": number(curve.estimates[row]) for curve in panel.curves}
        yield {printable(panel.by): format_field(panel.x[row]), **cells}


def _range_rows(panel: Panel, quantile_heading: str) -> Iterator[dict[str, str]]:
    format_field = wording.field_formatter(panel)
    for comparison in panel.ranges:
        yield {
            "arm": comparison.arm,
            f" {printable(panel.by)}": wording.format_range(
                comparison.start, comparison.stop, format_field
            ),
            "control": number(comparison.control_estimate),
            quantile_heading: number(comparison.estimate),
            "lift": signed_percent(comparison.lift),
            "95% interval": format_interval(
                comparison.lift_lower, comparison.lift_upper, signed_percent
            ),
            "verdict": comparison.verdict.replace("_", " "),
        }
