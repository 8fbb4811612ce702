"""`streamq aa`: measures the false alarm rate on the events in files."""

import json
from collections.abc import Sequence
from itertools import groupby
from typing import TYPE_CHECKING

import click

from streamq.cli import options
from streamq.config import Config
from streamq.formatting import percent, percentile

if TYPE_CHECKING:
    from streamq.analysis.aa_permutations import AAResult

_LEGEND = """\
No real effect separates the halves, so a sound method raises a false alarm in
at most 5% and 1% of the splits. A small "KS uniform" means that its p-values
are not uniform, which caution causes too. A small "KS excess" means that too
many of them are small. "Unbounded" splits had too little data for an interval,
or a quantile outside the bounds of the bins."""


@click.command(name="aa")
@options.files
@options.as_json
@click.option(
    "--splits",
    type=click.IntRange(min=1),
    default=1000,
    show_default=True,
    metavar="N",
    help="How many times to split the users.",
)
@click.option("--seed", metavar="N", default=0, show_default=True, help="Seeds the splits.")
@options.fields
@options.analysis
@options.bins
@options.configured
def command(config: Config, files: tuple[str, ...], as_json: bool, splits: int, seed: int) -> None:
    """Measure false alarms on events in files.

    The users of all arms are pooled and split in two at random, many times over. Each split is
    tested with streamq's method, and with one that treats every event as independent.
    """
    from rich.console import Console
    from rich.progress import Progress

    from streamq.analysis.aa import build_aa_report
    from streamq.analysis.files import aggregate_files
    from streamq.cli.progress import reading_progress

    with reading_progress(files) as progress:
        aggregated = aggregate_files(files, config.model_copy(update={"windows": ()}), progress)
    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("Splitting", total=1)
        report = build_aa_report(
            aggregated, config, splits, seed, lambda done: bar.update(task, completed=done)
        )
    if as_json:
        click.echo(json.dumps(report.to_dict(), indent=2, allow_nan=False))
    else:
        _print_tables(report.results)


def _print_tables(results: Sequence["AAResult"]) -> None:
    from streamq.export.terminal.tables import show, table

    for (experiment, metric), group in groupby(results, lambda r: (r.experiment, r.metric)):
        rows = list(group)
        sizes = f"{rows[0].events:,} events, {rows[0].users:,} users, {rows[0].splits:,} splits"
        show(table(f"False alarms: {experiment} / {metric} ({sizes})", list(map(_cells, rows))))
        click.echo()
    click.echo(_LEGEND)


def _cells(result: "AAResult") -> dict[str, str]:
    return {
        "quantile": f"P{percentile(result.quantile)}",
        "method": result.method.replace("_", " "),
        "at 5%": percent(result.false_alarms_5),
        "at 1%": percent(result.false_alarms_1),
        "unbounded": percent(result.insufficient_data),
        "KS uniform": _format_p_value(result.ks_p_value),
        "KS excess": _format_p_value(result.ks_excess_p_value),
    }


def _format_p_value(p: float) -> str:
    return "<0.001" if p < 0.001 else f"{p:.3f}"
