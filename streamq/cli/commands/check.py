"""`streamq check`: shows how the config reads a sample of the input."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import click

from streamq.cli import options
from streamq.config import Config
from streamq.errors import StreamqError

if TYPE_CHECKING:
    from streamq.ingest.decoded import Decoded
    from streamq.ingest.decoder import Decoder
    from streamq.ingest.records import Records

_ROWS_SHOWN = 5


@click.command(name="check")
@click.argument("files", metavar="[FILE]...", nargs=-1)
@click.option(
    "--sample",
    type=click.IntRange(min=1),
    default=10_000,
    metavar="N",
    help="The most records to read from each input.  [default: 10000]",
)
@options.topics
@options.fields
@options.analysis
@options.configured
def command(config: Config, files: tuple[str, ...], sample: int) -> None:
    """Validate the config, and show how a file or topic would be read."""
    from streamq.analysis.files import now_ms
    from streamq.ingest.decoder import Decoder
    from streamq.ingest.files import errors_prefixed_with

    decoder = Decoder(config)
    click.echo("The configuration is valid.")
    if not files and not config.topic:
        click.echo("Name a file, or pass --brokers and --topic, to see how it would be read.")
    for name, records in _read_samples(config, decoder, files, sample):
        with errors_prefixed_with(name):
            if not records:
                raise StreamqError("there are no records to check.")
            decoded = decoder.interpret(records, now_ms())
            _print_results(config, name, records, decoded, "line" if files else "sampled message")
            if not records.reject_codes.all():
                decoder.fields.require(records.columns, records.sample_fields)
            if not len(decoded.events):
                raise StreamqError("no record in the sample would be accepted.")


def _read_samples(
    config: Config, decoder: "Decoder", files: tuple[str, ...], size: int
) -> Iterator[tuple[str, "Records | None"]]:
    """Yield the name and up to `size` records of each file, or else of the configured topics."""
    from streamq.ingest.files import read_records

    for path in files:
        name, records = next(read_records(path, decoder, lambda _: None), (path, None))
        yield name, records and records.part(0, size)
    if config.topic and not files:
        from streamq.kafka.recent_messages import sample_messages

        yield f"topic {', '.join(config.topic)}", decoder.records(sample_messages(config, size))


def _print_results(
    config: Config, name: str, records: "Records", decoded: "Decoded", row_noun: str
) -> None:
    """Print how each field was read, and what would be accepted, rejected or noted.

    `row_noun` is what the row numbers of the rejections count, such as "line".
    """
    import numpy as np

    from streamq.export.terminal.tables import show, table
    from streamq.ingest.field_summary import summarize_fields, unread_fields
    from streamq.ingest.reasons import NOTES, REASONS

    events, rejections = decoded.events, decoded.rejections
    summaries = [
        {"setting": setting, "field": field, "filled": f"{filled:,}", "read as": description}
        for setting, field, filled, description in summarize_fields(config, records, events)
    ]
    fields = table(f"{name}: a sample of {len(records):,} records", summaries)
    for column in fields.columns:
        column.justify = "right" if str(column.header) == "filled" else "left"
    click.echo()
    show(fields)
    if unread := unread_fields(config, records):
        click.echo(f"Not read: {unread}")
    overall = np.array([not key.segment for key in events.keys], bool)[events.series]
    accepted = overall.sum() if events.counts is None else events.counts[overall].sum()
    series = len(np.unique(events.series))
    click.echo(f"\n{accepted:,} events would be accepted, in {series:,} series.")
    if series > config.max_series:
        click.echo(f"That is more than max_series, which is {config.max_series:,}.")
    for reason, count in rejections.counts().items():
        rows = rejections.rows[np.array(rejections.reasons) == reason]
        where = ", ".join(map(str, rows[:_ROWS_SHOWN])) + ", ..." * (count > _ROWS_SHOWN)
        click.echo(
            f"{count:,} would be rejected as {reason} ({row_noun}{'s' * (count > 1)} {where})."
        )
        click.echo(f"  {REASONS[reason]}")
    for note, count in decoded.notes.items():
        click.echo(f"{note} ({count:,}): {NOTES[note]}")
