"""Implements `--fail-on`, which turns verdicts and decisions into an exit code for CI."""

import logging
from collections.abc import Iterator, Mapping
from types import MappingProxyType

import click

from streamq.config import Config
from streamq.errors import StreamqError
from streamq.events import NO_ARM
from streamq.report.missing_evidence import missing_arms, missing_objectives
from streamq.report.model import (
    DECISIONS,
    OBJECTIVE_STATUSES,
    VERDICTS,
    Report,
    series_of,
)

_OUTCOMES = (
    *DECISIONS,
    *("regression", "breached", "invalid", "undecided", "insufficient_data", "improvement"),
)
_ONLY_OF_ARMS = {"regression", "improvement", "invalid", *DECISIONS}
_HARM_TO_ARMS = {"regression", "roll_back"}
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
    metavar="OUTCOMES",
    multiple=True,
    callback=_parse_outcomes,
    help="Exit with 3 on any of these, such as roll_back,wait or regression,breached.",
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
    if matched := outcomes.intersection(_outcomes_of(report)):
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


def _outcomes_of(report: Report) -> Iterator[str]:
    yield from (decision.decision for decision in report.decisions)
    yield from (change.verdict for change in (*report.comparisons, *report.baselines))
    yield from (rate.verdict for rate in report.failure_rates if rate.verdict)
    yield from (objective.status for objective in report.objectives)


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
    yield from _only_failures(report, outcomes)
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
    if asked := outcomes.intersection(DECISIONS):
        yield from _missing_decisions(report)
    if not asked and not outcomes & possible:
        yield (
            "has nothing to judge. A verdict needs an arm and its control (--arm, --control), "
            "and a breach needs --objectives."
        )
    if asked or "regression" in outcomes:
        yield from _missing_controls(report)
    if outcomes & _HARM_TO_ARMS:
        yield from _hidden_regressions(report, config)
    for decision in report.decisions if "roll_back" in outcomes else ():
        if decision.missing == "data":
            yield f"cannot pass {decision.arm}, whose decision lacks data. {decision.reason}"
    for loss in report.losses if outcomes & {*_HARM_TO_ARMS, "breached"} else ():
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


def _only_failures(report: Report, outcomes: set[str]) -> Iterator[str]:
    """A series whose events all failed is listed, but has no values to judge."""
    with_objective = {series_of(o) for o in report.objectives if outcomes - _ONLY_OF_ARMS}
    for key in (series_of(w) for w in report.windows if w.window == "all" and not w.events):
        is_arm = not key.segment and (key.arm != NO_ARM or not report.experiments)
        if key in with_objective or (is_arm and outcomes - {"breached"}):
            yield f"cannot judge {key}, which has no successful events."


def _missing_decisions(report: Report) -> Iterator[str]:
    if not report.decisions:
        yield "has no decision to go by. It needs an arm and its control, and no --epsilon."
    decided = {(decision.experiment, decision.arm) for decision in report.decisions}
    for change in report.comparisons:
        if (change.experiment, change.arm) not in decided:
            yield f"has no decision for {change.arm} in {change.experiment}."


def _missing_controls(report: Report) -> Iterator[str]:
    for health in report.experiments:
        if health.control is None:
            yield (
                f"cannot judge {health.metric} in {health.experiment}, which has no control. "
                "Check --control, or set controls."
            )


def _hidden_regressions(report: Report, config: Config) -> Iterator[str]:
    if config.failure and not report.failure_rates:
        yield "cannot rule out a regression: --failure is set, but there are no failure rates."
    if any(change.verdict == "invalid" for change in report.comparisons):
        yield "cannot rule out a regression: the sample ratio is wrong."
