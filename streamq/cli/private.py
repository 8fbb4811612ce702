"""The flags and the output of `streamq analyze --epsilon`."""

import functools
import json
import logging
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import click

from streamq.analysis.privacy.parameters import DEFAULT_MAX_EVENTS, PrivacyParameters, PrivateReport
from streamq.config import Config
from streamq.errors import ConfigError, StreamqError

_WITHHELD_COLUMNS = {"sequential", "events over", "in several arms"}

_log = logging.getLogger(__name__)


def privacy_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the privacy flags, and pass `command` one `privacy` argument in their place.

    That argument is None without `--epsilon`.
    """

    @click.option(
        "--epsilon", type=float, metavar="E", help="Release once, with differential privacy."
    )
    @click.option(
        "--max-events",
        type=int,
        metavar="N",
        help=f"With --epsilon: a user's most events in a metric.  [default: {DEFAULT_MAX_EVENTS}]",
    )
    @click.option(
        "--public",
        metavar="LABEL=LIST",
        multiple=True,
        help="With --epsilon: labels that are no secret, as in arm=control,canary.",
    )
    @click.option(
        "--mechanism",
        type=click.Choice(["groups", "paper"]),
        help="With --epsilon: where the noise goes. paper is biased.  [default: groups]",
    )
    @functools.wraps(command)
    def run(epsilon: float | None, public: Sequence[str], **arguments: Any) -> None:
        flags = {key: arguments.pop(key) for key in ("max_events", "mechanism")}
        flags["public"] = _parse_public_labels(public) or None
        given = {key: value for key, value in flags.items() if value is not None}
        if epsilon is None and given:
            flag = next(iter(given)).replace("_", "-")
            raise ConfigError(f"--{flag} needs --epsilon, without which nothing is private.")
        command(
            privacy=None if epsilon is None else PrivacyParameters(epsilon, **given), **arguments
        )

    return run


def print_release(
    files: Sequence[str], config: Config, parameters: PrivacyParameters, *, as_json: bool
) -> PrivateReport:
    """Read `files` and print their private release. The output depends only on noisy counts."""
    from streamq.analysis.privacy.release import release_data

    report = release_data(files, config, parameters)
    for warning in report.warnings:
        _log.warning("%s", warning)
    if as_json:
        click.echo(json.dumps(report.to_dict(), indent=2, allow_nan=False))
    elif report.results:
        _print_tables(report, config)
    if not report.results:
        raise StreamqError("there is too little data to release anything.")
    return report


def _print_tables(report: PrivateReport, config: Config) -> None:
    """Print the usual tables, without the columns that a private release withholds."""
    from streamq.export.terminal.report_tables import record_tables
    from streamq.export.terminal.tables import show

    for table in record_tables(report, config, without=_WITHHELD_COLUMNS):
        show(table)
        click.echo()
    click.echo(_describe_budget(report))


def _describe_budget(report: PrivateReport) -> str:
    privacy = report.privacy
    capped = f", at most {privacy.max_events} a user in each metric" if privacy.max_events else ""
    withheld = "Rejections and series with few users" if privacy.delta else "Rejections"
    return (
        f"About {report.accepted:,} events{capped}. {withheld} are withheld.\n"
        f"Spent epsilon {privacy.epsilon:g} and delta {privacy.delta:g} for each {privacy.unit}. "
        "Running it again spends as much again."
    )


def _parse_public_labels(items: Sequence[str]) -> dict[str, list[str]]:
    labels: dict[str, list[str]] = defaultdict(list)
    for item in items:
        name, equals, values = item.partition("=")
        if not equals:
            raise ConfigError(f"--public: write {item!r} as LABEL=LIST, like arm=control,canary.")
        labels[name.strip()] += values.split(",")
    return dict(labels)
