"""An explanation as tables for a terminal."""

import textwrap
from collections.abc import Iterator

import numpy as np
from rich.console import Group, RenderableType
from rich.text import Text

from streamq.analysis.conditional import wording
from streamq.analysis.conditional.explanation import Explanation
from streamq.analysis.conditional.model import Panel
from streamq.export.terminal.tables import signed_percent, span, table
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
    """Headings come from the data; the spaces around them keep an arm apart from the field."""
    show = wording.field_format(panel)
    for row in np.unique(np.linspace(0, len(panel.x) - 1, _CURVE_ROWS).round().astype(int)):
        cells = {f" {printable(c.arm)}": number(c.estimates[row]) for c in panel.curves}
        yield {printable(panel.by): show(panel.x[row]), **cells}


def _range_rows(panel: Panel, level: str) -> Iterator[dict[str, str]]:
    show = wording.field_format(panel)
    for one in panel.ranges:
        yield {
            "arm": one.arm,
            f" {printable(panel.by)}": wording.span(one.start, one.stop, show),
            "control": number(one.control_estimate),
            level: number(one.estimate),
            "lift": signed_percent(one.lift),
            "95% interval": span(one.lift_lower, one.lift_upper, signed_percent),
            "verdict": one.verdict.replace("_", " "),
        }
