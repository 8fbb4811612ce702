"""What every table for a terminal shares: its style, and how intervals are written."""

import sys
from collections.abc import Callable, Collection, Mapping, Sequence

from rich import box
from rich.console import Console, RenderableType
from rich.table import Table
from rich.text import Text

from streamq.formatting import percent, printable

_STYLES = {
    "regression": "bold red",
    "breached": "bold red",
    "invalid": "bold yellow",
    "mismatch": "bold yellow",
    "improvement": "green",
    "safe": "green",
    "met": "green",
}

_LEFT = {
    "experiment",
    "metric",
    "arm",
    "segment",
    "window",
    "verdict",
    "status",
    "note",
    "split",
    "method",
}


def show(renderable: RenderableType) -> None:
    """Print to standard output. A table is never squeezed, since that would cut digits off."""
    console = Console(file=sys.stdout)
    needed = console.measure(renderable, options=console.options.update_width(10_000)).maximum
    console.width = max(console.width, needed)
    console.print(renderable)


def table(title: str, rows: Sequence[Mapping[str, str]], without: Collection[str] = ()) -> Table:
    """Rows of cells by heading. A column that is empty throughout is left out."""
    headings = [heading for heading in rows[0] if any(row[heading] for row in rows)] if rows else []
    headings = [heading for heading in headings if heading not in without]
    result = Table(
        title=Text(printable(title), "bold"),
        title_justify="left",
        box=box.SIMPLE_HEAD,
        show_edge=False,
        pad_edge=False,
        collapse_padding=True,
        min_width=len(title),
    )
    for heading in headings:
        result.add_column(Text(heading), justify="left" if heading in _LEFT else "right")
    for row in rows:
        result.add_row(*(_cell(heading, row[heading]) for heading in headings))
    return result


def span(lower: float | None, upper: float | None, shown: Callable[[float], str]) -> str:
    if lower is not None and upper is not None:
        return f"{shown(lower)} to {shown(upper)}"
    if lower is not None:
        return f"{shown(lower)} or more"
    return "unbounded" if upper is None else f"{shown(upper)} or less"


def signed_percent(share: float | None) -> str:
    return percent(share, signed=True)


def _cell(heading: str, text: str) -> Text:
    style = _STYLES.get(text, "") if heading in ("verdict", "status", "split") else ""
    return Text(printable(text), style)
