"""`streamq analyze`: prints one report on the events in files."""

import json
import logging
from collections.abc import Mapping
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING

import click

from streamq.analysis.privacy.parameters import PrivacyParameters
from streamq.cli import gate, options
from streamq.cli.private import print_release, privacy_options
from streamq.config import Config
from streamq.errors import ConfigError, StreamqError
from streamq.report.model import Report

if TYPE_CHECKING:
    from streamq.analysis.files import Aggregated
    from streamq.state.snapshot import Snapshot

_log = logging.getLogger(__name__)


@click.command(name="analyze")
@options.files
@options.as_json
@click.option("--html", metavar="FILE", help="Also write the report as one page to share.")
@click.option("--hlog", metavar="FILE", help="Also write every series as an HdrHistogram log.")
@click.option("--check", type=click.Choice(["bootstrap"]), help="Add a second opinion.")
@gate.fail_on
@options.fields
@options.analysis
@options.verdicts
@options.setting("windows", "LIST", "Rolling windows, such as 5m,1h, ending at the newest event.")
@options.setting("one_look", None, "The files are finished, and will be judged only once.")
@options.bins
@privacy_options
@options.configured
def command(
    config: Config,
    files: tuple[str, ...],
    as_json: bool,
    html: str | None,
    hlog: str | None,
    check: str | None,
    fail_on: set[str],
    privacy: PrivacyParameters | None,
) -> None:
    """Report on events in files. "-" is standard input."""
    report: Report
    input_warnings: Mapping[str, str] = {}
    if not privacy:
        aggregated, snapshot, report = _analyze_and_export(
            files, config, html, hlog, bootstrap=bool(check)
        )
        _print_report(aggregated, report, config, as_json=as_json, bootstrap=bool(check))
        input_warnings = snapshot.quality.warnings
    elif html or hlog or check:
        raise ConfigError(
            "--html, --hlog and --check show the exact data, so --epsilon rules them out."
        )
    else:
        report = print_release(files, config, privacy, as_json=as_json)
    if fail_on:
        gate.enforce(report, fail_on, config, input_warnings)


def _analyze_and_export(
    files: tuple[str, ...], config: Config, html: str | None, hlog: str | None, *, bootstrap: bool
) -> tuple["Aggregated", "Snapshot", Report]:
    """Build the report of `files`, and write the `--html` and `--hlog` files if they are named."""
    from streamq.analysis.files import aggregate, decode_files, now_ms
    from streamq.cli.progress import reading_progress
    from streamq.export.hlog_file import HlogFile
    from streamq.export.page.file import PageFile
    from streamq.report.build import build_report

    if html and hlog and Path(html).resolve() == Path(hlog).resolve():
        raise ConfigError("--html and --hlog name the same file. Give each its own.")
    arrival, hlog_file = now_ms(), HlogFile(hlog, files) if hlog else None
    with PageFile(html, files, config) if html else nullcontext() as page:
        with reading_progress(files) as progress:
            batches = decode_files(files, config, arrival, progress, rolling=True)
            batches = page.spool_events(batches, arrival) if page else batches
            aggregated = aggregate(batches, config, arrival, fine_bins=bootstrap)
        snapshot = aggregated.snapshot()
        report = build_report(snapshot, config)
        if page and report.accepted:
            page.write(report, snapshot)
    if hlog_file and report.accepted:
        hlog_file.write(snapshot, config)
    return aggregated, snapshot, report


def _print_report(
    aggregated: "Aggregated", report: Report, config: Config, *, as_json: bool, bootstrap: bool
) -> None:
    from streamq.analysis.bootstrap import check_bootstrap
    from streamq.export.terminal.bootstrap_tables import bootstrap_tables
    from streamq.export.terminal.report_tables import report_tables
    from streamq.export.terminal.tables import show

    for warning in report.warnings:
        _log.warning("%s", warning)
    checks = check_bootstrap(aggregated.shard, report, config) if bootstrap else ()
    if as_json:
        extra = {"bootstrap": [check.to_dict() for check in checks]} if bootstrap else {}
        click.echo(json.dumps(report.to_dict() | extra, indent=2, allow_nan=False))
    elif report.accepted:
        show(report_tables(report, config))
        if checks:
            show(bootstrap_tables(checks))
    if not report.accepted:
        raise StreamqError(
            f"no events were accepted: {_why_no_events(aggregated.snapshot())}. "
            "`streamq check FILE` shows how it is read."
        )


def _why_no_events(snapshot: "Snapshot") -> str:
    rejected, filtered = snapshot.rejected, snapshot.notes.get("filtered", 0)
    reason = max(rejected, key=rejected.__getitem__, default=None)
    causes = [f"the filter dropped {filtered:,}"] if filtered else []
    if reason:
        mostly = "most often " * (len(rejected) > 1)
        causes.append(f"{sum(rejected.values()):,} rejected, {mostly}as {reason}")
    return "; ".join(causes) or "the input has no records"
