"""Implements `--fail-on`, which turns verdicts into an exit code for a CI pipeline."""

import logging
from collections.abc import Iterator, Mapping
from types import MappingProxyType

import click

from streamq.config import Config
from streamq.errors import StreamqError
from streamq.report.missing_evidence import missing_arms, missing_objectives
from streamq.report.model import OBJECTIVE_STATUSES, VERDICTS, Report

_OUTCOMES = ("regression", "breached", "invalid", "undecided", "insufficient_data", "improvement")
_ONLY_OF_ARMS = {"regression", "improvement", "invalid"}
_EXIT_CODE = 3
_MAX_UNATTRIBUTED = 0.005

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


def enforce(
    report: Report,
    outcomes: set[str],
    config: Config,
    input_warnings: Mapping[str, str] = MappingProxyType({}),
) -> None:
    """Return only if the report has none of `outcomes`, and could have shown them.

    Exits with code 3 if it has one, and raises `StreamqError` if it lacks the evidence.
    """
    verdicts = {change.verdict for change in (*report.comparisons, *report.baselines)}
    statuses = {objective.status for objective in report.objectives}
    if matched := outcomes & (verdicts | statuses):
        _log.error("--fail-on was met: %s.", ", ".join(sorted(matched)))
        raise SystemExit(_EXIT_CODE)
    if obstacle := next(_obstacles(report, outcomes, config, input_warnings), None):
        raise StreamqError(f"--fail-on {obstacle}")
    missing: list[str] = []
    if outcomes - {"breached"}:
        missing += missing_arms(report, config)
    if outcomes - _ONLY_OF_ARMS:
        missing += missing_objectives(report, config)
    if missing and "insufficient_data" in outcomes:
        _log.error("--fail-on was met: insufficient_data, since %s.", missing[0])
        raise SystemExit(_EXIT_CODE)
    if missing:
        raise StreamqError(f"--fail-on has no evidence to pass on: {missing[0]}.")


def _obstacles(
    report: Report, outcomes: set[str], config: Config, input_warnings: Mapping[str, str]
) -> Iterator[str]:
    """The reasons why the report could not have shown one of `outcomes`, most specific first."""
    if report.incomplete:
        yield f"has no verdict to go by. {report.incomplete}"
    if report.rejected.get("too_many_series"):
        yield "cannot judge the series that were refused. Raise max_series."
    if report.rejected.get("wrong_columns", 0) > _MAX_UNATTRIBUTED * report.accepted:
        yield "cannot tell whose events the rows with wrong columns are. Check their quoting."
    changes = (*report.comparisons, *report.baselines)
    # A clipped quantile has no estimated effect, but its bound can still decide the verdict.
    compared = any(c.effect is not None or c.verdict != "insufficient_data" for c in changes)
    if outcomes & _ONLY_OF_ARMS:
        if not report.comparisons:
            yield from _why_no_arms(report, config, input_warnings)
        if not compared:
            yield (
                "has nothing to judge: no quantile has an estimate in both an arm and its "
                "control. Check --control, the bounds of --bins, and any warning above."
            )
    possible = {*(OBJECTIVE_STATUSES if config.objectives else ()), *(VERDICTS if compared else ())}
    if not outcomes & possible:
        yield (
            "has nothing to judge. A verdict needs an arm and its control (--arm, --control), "
            "and a breach needs --objectives."
        )
    if "regression" in outcomes:
        yield from _hidden_regressions(report)
    for loss in report.losses if outcomes & {"regression", "breached"} else ():
        if loss.exceeds_control:
            yield (
                f"cannot pass {loss.arm}, which loses more events of {loss.metric} than its "
                "control. They may be its slowest."
            )


def _why_no_arms(
    report: Report, config: Config, input_warnings: Mapping[str, str]
) -> Iterator[str]:
    """Yields nothing if no arms were meant, and each series is judged against its own past."""
    if controls := [health.control for health in report.experiments if health.control]:
        yield f'has nothing to judge: no arm has events but the control, "{controls[0]}".'
    elif (
        not report.baselines
        or "unread_control" in input_warnings
        or config.model_fields_set & {"arm", "control", "controls"}
    ):
        advice = input_warnings.get("unread_control") or input_warnings.get("unread_arm")
        yield f"has nothing to judge, because no arm was read. {advice or 'Pass --arm FIELD.'}"


def _hidden_regressions(report: Report) -> Iterator[str]:
    for health in report.experiments:
        if health.control is None:
            yield (
                f"cannot judge {health.metric} in {health.experiment}, which has no control. "
                "Check --control, or set controls."
            )
    if any(change.verdict == "invalid" for change in report.comparisons):
        yield "cannot rule out a regression: the sample ratio is wrong."
