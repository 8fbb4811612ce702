"""Helpers that all terminal tables share: styling, printing, and the format of intervals."""

import sys
from collections.abc import Callable, Collection, Mapping, Sequence

from rich import box
from rich.cells import cell_len
from rich.console import Console, RenderableType
from rich.table import Table
from rich.text import Text

from streamq.formatting import encodable, percent

_STYLES = {
    "regression": "bold red",
    "breached": "bold red",
    "invalid": "bold yellow",
    "mismatch": "bold yellow",
    "improvement": "green",
    "safe": "green",
    "met": "green",
}

_LEFT_ALIGNED = {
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
    """Print to standard output at full width, because a narrowed table would cut digits off."""
    console = Console(file=sys.stdout)
    needed = console.measure(renderable, options=console.options.update_width(10_000)).maximum
    console.width = max(console.width, needed)
    console.print(renderable)


def table(
    title: str,
    rows: Sequence[Mapping[str, str]],
    without: Collection[str] = (),
    note: str | None = None,
) -> Table:
    """Build a table from rows that map headings to text, with any `note` below it.

    Columns that are empty in every row, or whose heading is in `without`, are left out.
    """
    headings = [heading for heading in rows[0] if any(row[heading] for row in rows)] if rows else []
    headings = [heading for heading in headings if heading not in without]
    title = escape(title)
    result = Table(
        title=Text(title, "bold"),
        title_justify="left",
        caption=note and Text(note, "yellow"),
        caption_justify="left",
        box=box.SIMPLE_HEAD,
        show_edge=False,
        pad_edge=False,
        collapse_padding=True,
        min_width=cell_len(title),
    )
    for heading in headings:
        result.add_column(
            Text(escape(heading)), justify="left" if heading in _LEFT_ALIGNED else "right"
        )
    for row in rows:
        result.add_row(*(_cell(heading, row[heading]) for heading in headings))
    return result


def format_interval(
    lower: float | None, upper: float | None, format_number: Callable[[float], str]
) -> str:
    """Format an interval. An end that is None is unbounded."""
    if lower is not None and upper is not None:
        return f"{format_number(lower)} to {format_number(upper)}"
    if lower is not None:
        return f"{format_number(lower)} or more"
    return "unbounded" if upper is None else f"{format_number(upper)} or less"


def signed_percent(share: float | None) -> str:
    return percent(share, signed=True)


def escape(text: str) -> str:
    """Escape text before it is measured, so that columns line up on any terminal."""
    return encodable(text, getattr(sys.stdout, "encoding", None))


def _cell(heading: str, text: str) -> Text:
    style = _STYLES.get(text, "") if heading in ("verdict", "status", "split") else ""
    return Text(escape(text), style)
