"""`streamq bins`: fits a bin layout to past events."""

import functools
import logging
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from streamq.cli import options
from streamq.cli.new_file import write_new_file
from streamq.config import Config
from streamq.formatting import number, percent, percentile

if TYPE_CHECKING:
    from streamq.arrays import Floats
    from streamq.sketch.custom_bins import Edges

_log = logging.getLogger(__name__)


def _override_for_fitting(command: Callable[..., None]) -> Callable[..., None]:
    """Force `no_user` and the default bins.

    The fit needs no user ids, and the config may already name the bin file that is about to be
    written.
    """

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        command(**arguments | {"no_user": True, "bins": "default"})

    return run


@click.command(name="bins")
@options.files
@click.option("--count", default=200, metavar="N", help="The most bins.  [default: 200]")
@click.option(
    "--spacing",
    type=click.Choice(["focused", "even"]),
    default="focused",
    help="Denser round --quantiles, or even in rank.  [default: focused]",
)
@click.option("--low", type=float, help="Clip values under this.  [default: the least seen]")
@click.option("--high", type=float, help="Clip from this value up.  [default: past the greatest]")
@click.option("--output", metavar="FILE", help="A new file to write.  [default: standard output]")
@options.fields
@options.setting("quantiles", "LIST", "[default: 0.5,0.95,0.999]")
@_override_for_fitting
@options.configured
def command(
    config: Config,
    files: tuple[str, ...],
    count: int,
    spacing: str,
    low: float | None,
    high: float | None,
    output: str | None,
) -> None:
    """Fit bins to past events, and write a file for --bins."""
    from streamq.analysis.files import decode_files, now_ms
    from streamq.analysis.fit_bins import fit_edges, histograms_by_metric
    from streamq.cli.progress import reading_progress
    from streamq.sketch.bin_file import write_bins

    with reading_progress(files) as progress:
        batches = decode_files(files, config, now_ms(), progress)
        histograms = histograms_by_metric(decoded.events for decoded in batches)
    focus = config.quantiles if spacing == "focused" else ()
    layout = fit_edges(list(histograms.values()), count, focus, low, high)
    if output is None:
        click.echo(write_bins(layout), nl=False)
    else:
        if_exists = "exists, and state that was built with it needs it. Choose another name."
        write_new_file(Path(output), write_bins(layout), if_exists=if_exists)
    _log_resolution(layout, histograms, config.quantiles)


def _log_resolution(
    layout: "Edges", histograms: Mapping[str, "Floats"], quantiles: Sequence[float]
) -> None:
    """Log the width of each quantile's bin, because no interval can be narrower than a bin."""
    from streamq.analysis.fit_bins import quantile_bin

    low, high = (number(edge, 4) for edge in layout.edges[[0, -1]])
    _log.info("Bins: %s, from %s to %s.", f"{len(layout.edges) - 1:,}", low, high)
    for metric, histogram in sorted(histograms.items()):
        for p in quantiles:
            lower, upper, clipped = quantile_bin(histogram, p, layout)
            name = f"{metric} P{percentile(p)}"
            if clipped:
                _log.warning("%s is outside the bounds, so it will get no estimate.", name)
                continue
            width = f", {percent(upper / lower - 1)} wide" if lower else ""
            _log.info(
                "%s is in the bin %s to %s%s.", name, number(lower, 4), number(upper, 4), width
            )
        if histogram.sum() * min(quantiles[0], 1 - quantiles[-1]) < 10:
            _log.warning(
                "%s has only %s events, too few to place the bins of its tails. Use more history.",
                metric,
                f"{histogram.sum():,.0f}",
            )
