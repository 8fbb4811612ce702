"""What the demo shows in the terminal. The address comes first, so no small screen can lose it."""

from enum import IntEnum

from rich import box
from rich.console import Group
from rich.table import Table
from rich.text import Text

from streamq.demo.traffic import EVENTS_PER_SECOND, SLOWDOWN_AT
from streamq.formatting import number, percent, percentile
from streamq.report.model import Comparison, Report
from streamq.state.snapshot import ALL

WATCHED = 0.95

_BAR_FROM, _BAR_STEP, _BAR_CELLS = -4, 0.05, 18  # Lifts from -20% to +65%.
_BAR_NEEDS = 80  # Columns.
_VERDICTS = {"regression": "bold red", "safe": "green", "improvement": "green"}


class Act(IntEnum):
    STARTING = 0
    HEALTHY = 1
    SLOWED = 2
    CAUGHT = 3


def act_of(report: Report, elapsed: float) -> Act:
    """The last act is the monitor's own verdict, whenever that comes."""
    if not report.accepted:
        return Act.STARTING
    if elapsed < SLOWDOWN_AT:
        return Act.HEALTHY
    caught = any(c.quantile == WATCHED and c.verdict == "regression" for c in _changes(report))
    return Act.CAUGHT if caught else Act.SLOWED


def screen(report: Report, elapsed: float, url: str, *, width: int, unicode: bool) -> Group:
    act = act_of(report, elapsed)
    address = Text.assemble("Open ", (f"{url}/", "bold cyan"), " for the live page. Ctrl-C stops.")
    if act is Act.STARTING:
        return Group(address, "", Text("Waiting for the first events. A first run takes longer."))
    users = sum(w.users for w in report.windows if w.window == ALL)
    counts = f"{report.accepted:,} events from {users:,} users, at {EVENTS_PER_SECOND:,} a second"
    return Group(
        address,
        "",
        *_acts(act, elapsed),
        "",
        Text(f"Checkout latency in ms: {counts}", "dim"),
        _table(report, bars=unicode and width >= _BAR_NEEDS),
        Text("The interval is sequential: it holds however often you look.", "dim"),
    )


def _acts(current: Act, elapsed: float) -> list[Text]:
    wait = f" That ends in {SLOWDOWN_AT - elapsed:.0f} s." if current is Act.HEALTHY else ""
    lines = {
        Act.HEALTHY: f"The control and the canary are both healthy.{wait}",
        Act.SLOWED: "The canary's slowest requests get slower. Its median does not.",
        Act.CAUGHT: "Caught: P95 is a regression, which P50 would never have shown.",
    }
    style = "bold red" if current is Act.CAUGHT else "bold"
    return [
        Text(f"> {act}. {line}", style) if act is current else Text(f"  {act}. {line}", "dim")
        for act, line in (lines | {later: "..." for later in Act if later > current}).items()
    ]


def _changes(report: Report) -> list[Comparison]:
    return [change for change in report.comparisons if change.window == ALL]


def _table(report: Report, *, bars: bool) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    table.add_column("")
    for heading in ("control", "canary", "lift"):
        table.add_column(heading, justify="right", no_wrap=True)
    table.add_column("interval", justify="right", min_width=13)
    if bars:
        table.add_column(" " * -_BAR_FROM + "0", no_wrap=True)
    table.add_column("verdict", min_width=10, no_wrap=True)
    estimates = {(r.arm, r.quantile): r.estimate for r in report.results if r.window == ALL}
    for change in _changes(report):
        lower, upper = change.sequential_lower, change.sequential_upper
        style = _VERDICTS.get(change.verdict, "")
        table.add_row(
            f"P{percentile(change.quantile)}",
            *(
                number(estimates.get((arm, change.quantile)))
                for arm in (change.control, change.arm)
            ),
            percent(change.lift, signed=True),
            "unbounded" if lower is None or upper is None else f"{lower:+z.0%} to {upper:+z.0%}",
            *([Text(_bar(change), style)] if bars else []),
            Text("too early" if change.verdict == "insufficient_data" else change.verdict, style),
        )
    return table


def _bar(change: Comparison) -> str:
    """The interval and the lift along a line with zero marked. An arrow is an end beyond it."""
    cells = [" "] * _BAR_CELLS
    cells[-_BAR_FROM] = "│"
    if change.lift is None:
        return "".join(cells)

    def place(lift: float | None, otherwise: int) -> int:
        return otherwise if lift is None else round(lift / _BAR_STEP) - _BAR_FROM

    lower, upper = place(change.sequential_lower, -1), place(change.sequential_upper, _BAR_CELLS)
    for cell in range(max(lower, 0), min(upper + 1, _BAR_CELLS)):
        cells[cell] = "┼" if cell == -_BAR_FROM else "─"
    for cell, mark in ((lower, "<"), (upper, ">"), (place(change.lift, 0), "●")):
        if mark == "●" or not 0 <= cell < _BAR_CELLS:
            cells[min(max(cell, 0), _BAR_CELLS - 1)] = mark
    return "".join(cells)
