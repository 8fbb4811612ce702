"""Reads a sample for `streamq check`, and prints how it was read."""

import sys
from contextlib import suppress
from dataclasses import dataclass

import click
import numpy as np

from streamq.analysis.files import now_ms
from streamq.cli.check_inputs import SampledInput
from streamq.cli.check_otlp import otlp_remarks
from streamq.config import Config
from streamq.config.otlp import attributes_behind
from streamq.errors import StreamqError
from streamq.events import Events
from streamq.export.terminal.tables import show, table
from streamq.formatting import encodable
from streamq.ingest.advice import FIELD_SETTINGS, MissingFieldError, find_field
from streamq.ingest.decoded import Decoded
from streamq.ingest.decoder import Decoder
from streamq.ingest.field_sample import FieldSample, TableSample
from streamq.ingest.field_summary import summarize_fields
from streamq.ingest.files import errors_prefixed_with
from streamq.ingest.percentile_tables import PercentileTableError
from streamq.ingest.reasons import NOTES, REASONS
from streamq.ingest.records import Records
from streamq.ingest.shown_names import list_names, shown_names
from streamq.ingest.suggestions import suggest_settings

_ROWS_SHOWN = 5
_FIELDS_SHOWN = 20
_FIELD_KEYS = (
    *FIELD_SETTINGS,
    "segments",
    "covariates",
    "filter",
    "failure",
    "host",
    "build",
    "sample_weight",
)


@dataclass(slots=True)
class Reading:
    """The outcome of reading one input's sample with one config."""

    config: Config
    row_noun: str
    name: str = ""
    records: Records | None = None
    decoded: Decoded | None = None
    error: StreamqError | None = None
    """Why the config does not suit the input, if it does not."""

    def print(self) -> None:
        """Print what is known, which is nothing if no record could be extracted."""
        if self.records and self.decoded:
            _print_results(self.config, self.name, self.records, self.decoded, self.row_noun)


def read_sample(source: SampledInput, config: Config) -> Reading:
    """Read `source` with `config`. A failure is returned in the result, and not raised."""
    reading, decoder = Reading(config, source.row_noun), Decoder(config)
    try:
        reading.name, records = source.read(decoder)
        with errors_prefixed_with(reading.name):
            if not records:
                raise StreamqError("there are no records to check.")
            reading.records, reading.decoded = records, decoder.interpret(records, now_ms())
            if not records.reject_codes.all():
                decoder.fields.require(records.columns, records.sample_fields)
            if not reading.decoded.rows:
                raise StreamqError("no record in the sample would be accepted.")
    except StreamqError as error:
        reading.error = error
        if isinstance(error, PercentileTableError):
            reading.decoded = None
    return reading


def sample_fields(source: SampledInput, reading: Reading) -> FieldSample:
    """Return the fields of the input, or none if it is unreadable whichever are named."""
    if not isinstance(reading.error, MissingFieldError):
        return reading.records.sample_fields() if reading.records and reading.decoded else {}
    sample = reading.error.sample
    if isinstance(sample, TableSample) and sample and not reading.records:
        # A table is refused at its first lines. To see more, ask only for a column that it has.
        defaults = {key: getattr(Config(), key) for key in _FIELD_KEYS}
        any_column = defaults | {"no_user": True, "value": (list(sample)[-1],)}
        with suppress(StreamqError):
            _, records = source.read(Decoder(reading.config.model_copy(update=any_column)))
            if records and list(longer := records.sample_fields()) == list(sample):
                return longer
    return sample


def say(line: str = "") -> None:
    """Print a line, escaping what the terminal cannot show."""
    click.echo(encodable(line, getattr(sys.stdout, "encoding", None)))


def _print_results(
    config: Config, name: str, records: Records, decoded: Decoded, row_noun: str
) -> None:
    """Print how each field was read, and what would be accepted, rejected or noted.

    `row_noun` is what the row numbers of the rejections count, such as "line".
    """
    rejections = decoded.rejections
    sample = records.sample_fields()
    summaries = [
        {
            "setting": setting,
            "field": _with_heading(field, sample),
            "filled": f"{filled:,}",
            "read as": description,
        }
        for setting, field, filled, description in summarize_fields(config, records, decoded)
    ]
    fields = table(f"{name}: a sample of {len(records):,} records", summaries)
    for column in fields.columns:
        column.justify = "right" if str(column.header) == "filled" else "left"
    say()
    show(fields)
    if unread := _unread_fields(config, records, sample):
        say(f"Not read: {unread}")
    if config.format == "otlp":
        for remark in otlp_remarks(config, records, decoded):
            say(remark)
    failed = decoded.failures.overall_count()
    accepted = decoded.events.overall_count() + failed
    series = len(np.unique(Events.concat([decoded.events, decoded.failures]).series))
    say()
    say(f"{accepted:,} events would be accepted, in {series:,} series.")
    if config.failure and accepted:
        say(f"{failed:,} of them ({failed / accepted:.2%}) would be failures.")
    if series > config.max_series:
        say(f"That is more than max_series, which is {config.max_series:,}.")
    for reason, count in rejections.counts().items():
        rows = rejections.first_rows(reason, _ROWS_SHOWN)
        where = ", ".join(map(str, rows)) + ", ..." * (count > _ROWS_SHOWN)
        say(f"{count:,} would be rejected as {reason} ({row_noun}{'s' * (count > 1)} {where}).")
        say(f"  {REASONS[reason]}")
    for note, count in decoded.notes.items():
        say(f"{note} ({count:,}): {NOTES[note]}")
    if suggestions := list(suggest_settings(config, sample)):
        say()
        say("To judge a rollout, consider:")
        for suggestion in suggestions:
            say(f"  {suggestion.flags}  ({suggestion.reason})")


def _with_heading(field: str, sample: FieldSample) -> str:
    """Add a column's name to its position, as in `3 (latency)`."""
    heading = sample.name_of(field) if isinstance(sample, TableSample) else field
    return field if heading in ("", field) else f"{field} ({heading})"


def _unread_fields(config: Config, records: Records, sample: FieldSample) -> str:
    """List the fields that no setting reads, since one may be an overlooked time or arm."""
    names = list(records.columns)
    if config.format == "otlp":
        names = [attribute for name in names for attribute in attributes_behind(name)]
    read = {find_field(name, sample) for name in names}
    unread = [shown for name, shown in shown_names(sample).items() if name not in read]
    return list_names(unread, _FIELDS_SHOWN)
