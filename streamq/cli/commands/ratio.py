"""`streamq ratio`: per-user ratio metrics, by seven methods side by side."""

import json
import logging

import click

from streamq.cli import options
from streamq.config import Config

_log = logging.getLogger(__name__)


@click.command(name="ratio")
@options.files
@click.option(
    "--denominator", metavar="FIELD", help="Divide by this field's total.  [default: the events]"
)
@click.option("--resamples", metavar="N", default=2000, show_default=True, help="Per bootstrap.")
@click.option("--seed", metavar="N", default=0, show_default=True, help="Seeds the bootstraps.")
@options.as_json
@options.fields
@options.control
@options.configured
def command(
    config: Config,
    files: tuple[str, ...],
    denominator: str | None,
    resamples: int,
    seed: int,
    as_json: bool,
) -> None:
    """Means and other ratios per arm, with intervals by seven methods.

    The ratio is the total of the values over the number of events, or over the total of
    --denominator. Every interval treats a user's events as one unit.
    """
    from streamq.analysis.files import decode_files, now_ms
    from streamq.analysis.ratio import estimate_ratios, with_denominator
    from streamq.cli.progress import reading_progress
    from streamq.export.terminal.ratio_tables import ratio_tables
    from streamq.export.terminal.tables import show

    config = with_denominator(config, denominator)
    with reading_progress(files) as progress:
        batches = decode_files(files, config, now_ms(), progress)
        report = estimate_ratios(batches, config, resamples=resamples, seed=seed)
    for warning in report.warnings:
        _log.warning("%s", warning)
    if as_json:
        click.echo(json.dumps(report.to_dict(), indent=2, allow_nan=False))
    else:
        show(ratio_tables(report))
