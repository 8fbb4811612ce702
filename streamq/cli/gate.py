"""Implements `--fail-on`, which turns verdicts into an exit code for a CI pipeline."""

import logging

import click

from streamq.errors import StreamqError
from streamq.report.model import OBJECTIVE_STATUSES, VERDICTS, Report

_OUTCOMES = ("regression", "breached", "invalid", "undecided", "insufficient_data", "improvement")
_EXIT_CODE = 3

_log = logging.getLogger(__name__)


def _parse_outcomes(_: click.Context, __: click.Parameter, given: tuple[str, ...]) -> set[str]:
    outcomes = {outcome.strip() for item in given for outcome in item.split(",")}
    if unknown := outcomes.difference(_OUTCOMES):
        raise click.BadParameter(f"{unknown.pop()!r} is not one of {', '.join(_OUTCOMES)}.")
    return outcomes


fail_on = click.option(
    "--fail-on",
    metavar="VERDICTS",
    multiple=True,
    callback=_parse_outcomes,
    help="Exit with 3 on any of these, such as regression,breached,undecided.",
)


def enforce(report: Report, outcomes: set[str]) -> None:
    """Exit with code 3 if the report has any of `outcomes`.

    Raises `StreamqError` if the report has nothing to judge or cannot be trusted, so that the gate
    does not pass by default.
    """
    changes = (*report.comparisons, *report.baselines)
    verdicts = {change.verdict for change in changes}
    statuses = {objective.status for objective in report.objectives}
    if matched := outcomes & (verdicts | statuses):
        _log.error("--fail-on was met: %s.", ", ".join(sorted(matched)))
        raise SystemExit(_EXIT_CODE)
    if report.incomplete:
        raise StreamqError(f"--fail-on has no verdict to go by. {report.incomplete}")
    # A clipped quantile has no estimated effect, but its bound can still decide the verdict.
    compared = any(c.effect is not None or c.verdict != "insufficient_data" for c in changes)
    if changes and not compared and "regression" in outcomes:
        raise StreamqError(
            "--fail-on has nothing to judge: no quantile has an estimate in both an arm and its "
            "control. Check --control, the bounds of --bins, and any warning above."
        )
    possible = {*(OBJECTIVE_STATUSES if statuses else ()), *(VERDICTS if compared else ())}
    if not outcomes & possible:
        raise StreamqError(
            "--fail-on has nothing to judge. A verdict needs an arm and its control (--arm, "
            "--control), and a breach needs --objectives."
        )
    without_control = [
        health for health in report.experiments if len(health.users) > 1 and health.control is None
    ]
    if without_control and "regression" in outcomes:
        first = without_control[0]
        raise StreamqError(
            f"--fail-on cannot judge {first.metric} in {first.experiment}, which has no "
            "control. Check --control, or set controls."
        )
    if "invalid" in verdicts and "regression" in outcomes:
        raise StreamqError("--fail-on cannot rule out a regression: the sample ratio is wrong.")
