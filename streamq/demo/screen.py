"""Renders the demo's terminal screen. The URL comes first, so a small terminal cannot crop it."""

from enum import IntEnum

from rich import box
from rich.console import Group
from rich.table import Table
from rich.text import Text

from streamq.demo.traffic import EVENTS_PER_SECOND, SLOWDOWN_AT
from streamq.export.terminal.decision_lines import decision_entry
from streamq.formatting import number, percent, percentile
from streamq.report.model import Comparison, Report
from streamq.state.snapshot import ALL

WATCHED_QUANTILE = 0.95

_BAR_FIRST_STEP, _BAR_STEP, _BAR_WIDTH = -4, 0.05, 18  # Lifts from -20% to +65%.
_MIN_WIDTH_FOR_BARS = 80  # In terminal columns.
_VERDICT_STYLES = {"regression": "bold red", "safe": "green", "improvement": "green"}


class Phase(IntEnum):
    """The phases of the demo's scenario, in order."""

    STARTING = 0
    HEALTHY = 1
    SLOWED = 2
    CAUGHT = 3


def current_phase(report: Report, elapsed: float) -> Phase:
    """Return the phase. The last one starts with the monitor's decision, not at a fixed time."""
    if not report.accepted:
        return Phase.STARTING
    if elapsed < SLOWDOWN_AT:
        return Phase.HEALTHY
    caught = any(decision.decision == "roll_back" for decision in report.decisions)
    return Phase.CAUGHT if caught else Phase.SLOWED


def render_screen(report: Report, elapsed: float, url: str, *, width: int, unicode: bool) -> Group:
    """Render `report`, `elapsed` seconds into the scenario, for a terminal `width` columns wide."""
    phase = current_phase(report, elapsed)
    address = Text.assemble("Open ", (f"{url}/", "bold cyan"), " for the live page. Ctrl-C stops.")
    if phase is Phase.STARTING:
        return Group(address, "", Text("Waiting for the first events. A first run takes longer."))
    users = sum(w.users for w in report.windows if w.window == ALL)
    counts = f"{report.accepted:,} events from {users:,} users, at {EVENTS_PER_SECOND:,} a second"
    return Group(
        address,
        "",
        *_phase_lines(phase, elapsed),
        "",
        Text(f"Checkout latency in ms: {counts}", "dim"),
        _table(report, bars=unicode and width >= _MIN_WIDTH_FOR_BARS),
        Text("The interval is sequential: it holds however often you look.", "dim"),
        *(Text("\nDecision: ", "bold") + decision_entry(one) for one in report.decisions),
    )


def _phase_lines(current: Phase, elapsed: float) -> list[Text]:
    """Return a line for each phase, with the current one highlighted and later ones hidden."""
    wait = f" That ends in {SLOWDOWN_AT - elapsed:.0f} s." if current is Phase.HEALTHY else ""
    lines = {
        Phase.HEALTHY: f"The control and the canary are both healthy.{wait}",
        Phase.SLOWED: "The canary's slowest requests get slower. Its median does not.",
        Phase.CAUGHT: "Caught: roll it back. P50 alone would never have shown this.",
    }
    style = "bold red" if current is Phase.CAUGHT else "bold"
    return [
        Text(f"> {phase}. {line}", style) if phase is current else Text(f"  {phase}. {line}", "dim")
        for phase, line in (lines | {later: "..." for later in Phase if later > current}).items()
    ]


def _comparisons(report: Report) -> list[Comparison]:
    return [comparison for comparison in report.comparisons if comparison.window == ALL]


def _table(report: Report, *, bars: bool) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    table.add_column("")
    for heading in ("control", "canary", "lift"):
        table.add_column(heading, justify="right", no_wrap=True)
    table.add_column("interval", justify="right", min_width=13)
    if bars:
        table.add_column(" " * -_BAR_FIRST_STEP + "0", no_wrap=True)
    table.add_column("verdict", min_width=10, no_wrap=True)
    estimates = {(r.arm, r.quantile): r.estimate for r in report.results if r.window == ALL}
    for comparison in _comparisons(report):
        lower, upper = comparison.sequential_lower, comparison.sequential_upper
        style = _VERDICT_STYLES.get(comparison.verdict, "")
        table.add_row(
            f"P{percentile(comparison.quantile)}",
            *(
                number(estimates.get((arm, comparison.quantile)))
                for arm in (comparison.control, comparison.arm)
            ),
            percent(comparison.lift, signed=True),
            "unbounded" if lower is None or upper is None else f"{lower:+z.0%} to {upper:+z.0%}",
            *([Text(_bar(comparison), style)] if bars else []),
            Text(
                "too early" if comparison.verdict == "insufficient_data" else comparison.verdict,
                style,
            ),
        )
    return table


def _bar(comparison: Comparison) -> str:
    """Draw the lift and its interval on an axis with zero marked.

    An arrow shows that the interval extends beyond that end of the axis.
    """
    characters = [" "] * _BAR_WIDTH
    characters[-_BAR_FIRST_STEP] = "│"
    if comparison.lift is None:
        return "".join(characters)

    def column_of(lift: float | None, default: int) -> int:
        return default if lift is None else round(lift / _BAR_STEP) - _BAR_FIRST_STEP

    lower, upper = (
        column_of(comparison.sequential_lower, -1),
        column_of(comparison.sequential_upper, _BAR_WIDTH),
    )
    for column in range(max(lower, 0), min(upper + 1, _BAR_WIDTH)):
        characters[column] = "┼" if column == -_BAR_FIRST_STEP else "─"
    for column, symbol in ((lower, "<"), (upper, ">"), (column_of(comparison.lift, 0), "●")):
        if symbol == "●" or not 0 <= column < _BAR_WIDTH:
            characters[min(max(column, 0), _BAR_WIDTH - 1)] = symbol
    return "".join(characters)
