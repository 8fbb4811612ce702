"""`streamq replay`: what the live monitor would have alerted on and decided, given past events."""

import json
import logging
from collections.abc import Iterator

import click

from streamq.cli import options
from streamq.cli.options import setting
from streamq.config import Config
from streamq.errors import ConfigError

_log = logging.getLogger(__name__)


@click.command(name="replay")
@options.files
@options.as_json
@click.option("--html", metavar="FILE", help="Also write the replay as one page to share.")
@setting("interval", "TIME", "The time between looks.  [default: 30s]")
@setting("windows", "LIST", "The rolling windows.  [default: 5m,1h]")
@options.fields
@options.analysis
@options.verdicts
@options.new_normal_after
@options.bins
@options.configured
def command(config: Config, files: tuple[str, ...], as_json: bool, html: str | None) -> None:
    """Show what would have paged and been decided, by the files' own clock."""
    from streamq.analysis.files import decode_files, now_ms
    from streamq.cli.progress import reading_progress, replay_progress
    from streamq.export.page.replay_file import ReplayPage
    from streamq.export.terminal.record_lines import record_lines
    from streamq.export.terminal.tables import show
    from streamq.ingest.decoded import Decoded
    from streamq.report.record import Record
    from streamq.service.replay.monitor import replay
    from streamq.service.replay.sorted_input import sorted_input

    if config.one_look:
        raise ConfigError("a replay looks again and again, so one_look cannot be set.")
    page, record, arrival = ReplayPage(html, files, config) if html else None, Record(), now_ms()

    def batches() -> Iterator[Decoded]:
        with reading_progress(files) as progress:
            yield from decode_files(files, config, arrival, progress)

    step = config.interval if "interval" in config.model_fields_set else None
    with sorted_input(batches(), config, arrival) as events:
        first, last = (time / 1000 for time in events.time_range())
        with replay_progress(last - first) as advance:
            done = first
            for publication in replay(events.batches(), config, step):
                record.add(publication.report)
                advance(max(min(publication.time, last) - done, 0))
                done = max(done, publication.time)
                if page:
                    page.add(publication, (first, last))
    report = publication.report
    for warning in report.warnings:
        _log.warning("%s", warning)
    if page:
        page.write(publication, record)
    if as_json:
        counts = {"events": report.to_dict()["events"], "warnings": list(report.warnings)}
        click.echo(json.dumps(record.to_dict() | counts, indent=2, allow_nan=False))
    else:
        show(record_lines(record, report, first))
