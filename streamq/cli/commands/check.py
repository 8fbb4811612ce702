"""`streamq check`: shows how the config reads a sample of the input, and proposes a config."""

import os
import shlex
import sys
from pathlib import Path
from typing import TYPE_CHECKING

import click

from streamq.cli import options
from streamq.config import Config
from streamq.errors import ConfigError

if TYPE_CHECKING:
    from streamq.cli.check_inputs import SampledInput
    from streamq.cli.check_results import Reading
    from streamq.ingest.proposal import Proposal


@click.command(name="check")
@click.argument("files", metavar="[FILE]...", nargs=-1)
@click.option(
    "--sample",
    type=click.IntRange(min=1),
    default=10_000,
    metavar="N",
    help="The most records to read from each input.  [default: 10000]",
)
@click.option(
    "--write",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="Write your settings and the guesses to a new config file.",
)
@options.topics
@options.fields
@options.analysis
@options.configured
def command(config: Config, files: tuple[str, ...], sample: int, write: Path | None) -> None:
    """Show how a file or topic would be read, and propose a config for it.

    It fails if your settings cannot read the input, unless it writes a config that can.
    """
    from streamq.cli.check_inputs import open_inputs
    from streamq.cli.check_results import read_sample

    if write and not files and not config.topic:
        raise ConfigError(
            "--write needs a file, or --brokers and --topic, to propose a config for."
        )
    click.echo("The configuration is valid.")
    if not files and not config.topic:
        click.echo("Name a file, or pass --brokers and --topic, to see how it would be read.")
        return
    proposal, failure, works = None, None, False
    for number, source in enumerate(open_inputs(config, files, sample)):
        reading = read_sample(source, config)
        if number == 0 and (reading.error or write or not _has_config_file()):
            failure = None if write else reading.error
            proposal, proposed = _propose(source, reading, always=bool(write))
            works = not proposed.error
            if reading.error or write:
                reading, config = proposed, proposed.config
        else:
            reading.print()
        if reading.error:
            raise (failure if number == 0 and failure else reading.error)
    if proposal and write:
        _write(write, proposal)
    elif proposal and works:
        click.echo("\nTo save the proposed config, add --write streamq.toml.")
    if failure:
        raise failure


def _has_config_file() -> bool:
    given = click.get_current_context().params.get("config_file")
    return bool(given or os.environ.get("STREAMQ_CONFIG"))


def _propose(
    source: "SampledInput", given: "Reading", *, always: bool
) -> tuple["Proposal | None", "Reading"]:
    """Print the proposal, if it adds anything or `always`, and how the sample is read.

    Returns the proposal that was printed, if any, and the reading with its config.
    """
    from streamq.cli.check_results import read_sample, sample_fields, say
    from streamq.cli.proposal_file import as_toml
    from streamq.ingest.advice import MissingFieldError
    from streamq.ingest.proposal import propose

    missing = given.error if isinstance(given.error, MissingFieldError) else None
    if not (sample := sample_fields(source, given)) and given.error:
        given.print()
        return None, given
    if envelope := source.envelope_fields():
        sample = {**sample, **envelope}
    found = given.records.columns if given.records else ()
    user = missing.likely if missing else None
    proposal = propose(given.config, sample, found, user)
    if not proposal.guesses or not (missing or always):
        given.print()
    if not proposal.guesses and not always and not (missing and proposal.remarks):
        return None, given
    click.echo("\nA proposed config:\n")
    text = as_toml(proposal, getattr(sys.stdout, "encoding", None))
    click.echo(text or "# The defaults read this input.\n", nl=False)
    if not proposal.guesses:
        return proposal, given
    proposed = read_sample(source, proposal.config)
    if proposed.decoded:
        click.echo("\nWith the proposed config:")
        proposed.print()
    if proposed.error and not always and not isinstance(proposed.error, MissingFieldError):
        say()
        say(f"The proposed config would fail: {proposed.error}")
    return proposal, proposed


def _write(path: Path, proposal: "Proposal") -> None:
    from streamq.cli.check_results import say
    from streamq.cli.proposal_file import secrets_left_out, write_proposal

    write_proposal(path, proposal)
    say()
    say(
        f"Wrote {path}. Confirm any guesses in it, and then pass --config {shlex.quote(str(path))}."
    )
    if secrets := secrets_left_out(proposal.given):
        say(f"It lacks these settings, which may be secret: {', '.join(secrets)}.")
