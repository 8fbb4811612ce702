"""What is wrong in one report. `alerts.py` decides when that has lasted long enough to alert."""

from collections.abc import Iterator
from typing import NamedTuple

from streamq.events import NO_ARM, SeriesKey
from streamq.formatting import metric_title, percentile, with_unit
from streamq.report.incident_model import Incident
from streamq.report.model import Alert, AlertName, Objective, Report, series_of

Cause = tuple[str, ...]
"""Identifies one reason for an alert, such as one objective, from one report to the next."""

_AFTER_ROLL_BACK_SECONDS = 300
_AFTER_BAD_BUILD_SECONDS = 600
_AFTER_BREACH_SECONDS = 3600
_TOGETHER_SECONDS = 300
_MAX_SLOWER_SECONDS = 3600


class Finding(NamedTuple):
    """A reason for an alert.

    Attributes:
        cause: What must last until the alert is raised, if the alert can have several causes.
        suppressed_by: The finding is ignored while `suppressions` names this.
        objective: The breach that must be lasting before the alert is raised, if it is one.
    """

    alert: AlertName
    experiment: str
    metric: str
    arm: str | None
    summary: str
    cause: Cause = ()
    suppressed_by: Cause = ()
    size: float | None = None
    objective: Objective | None = None


def findings(report: Report) -> Iterator[Finding]:
    yield from _arm_regressions(report)
    yield from _baseline_regressions(report)
    yield from _breached_objectives(report)
    yield from _sample_ratio_mismatches(report)


def suppressions(report: Report) -> Iterator[tuple[Cause, float]]:
    """Yield what must not alert, and for how many seconds from now."""
    # A slow canary is also slower than its own past, and that has already paged. This includes an
    # arm that is no longer active, whose last slow events are still in the window.
    for decision in report.decisions:
        if decision.decision == "roll_back":
            yield (decision.experiment, decision.arm), _AFTER_ROLL_BACK_SECONDS
            if decision.active:  # Once a build has gone, it explains an incident only for a while.
                yield (decision.experiment, "build", decision.arm), _AFTER_BAD_BUILD_SECONDS
    # A breach stays over for an hour, so that a stray event or a moment of `undecided` does not
    # page again.
    for objective in _past_breaches(report):
        yield (*_goal(objective), objective.window), _AFTER_BREACH_SECONDS


def _arm_regressions(report: Report) -> Iterator[Finding]:
    for one in report.decisions:
        if one.decision == "roll_back" and one.active:
            yield Finding("arm_regression", one.experiment, one.metric or "", one.arm, one.reason)


def _baseline_regressions(report: Report) -> Iterator[Finding]:
    """An overall series' incident comes first, since it names the causes."""
    rolled_back = {(d.experiment, d.arm) for d in report.decisions if d.decision == "roll_back"}
    lasting = [one for one in report.incidents if one.kind == "regression" and one.ended is None]
    lasting.sort(key=lambda one: (bool(one.segment), -abs(one.size)))
    blamed = {
        series_of(one): (one.experiment, "build", cause.value or "")
        for one in lasting
        for cause in one.causes
        if (one.experiment, cause.value) in rolled_back
    }
    of_services = [
        one
        for one in report.incidents
        if one.kind == "regression" and one.arm == NO_ARM and not one.segment
    ]
    for one in lasting:
        if one.arm != NO_ARM and any(_is_part_of(one, other, report.now) for other in of_services):
            continue
        yield Finding(
            *("baseline_regression", one.experiment, one.metric, one.arm, one.summary),
            suppressed_by=blamed.get(series_of(one).overall, (one.experiment, one.arm)),
            size=one.size,
        )


def _is_part_of(of_arm: Incident, of_service: Incident, now: float) -> bool:
    """Whether an arm's incident is taken to be one that has already paged for a whole service.

    An event in many experiments counts in each of their arms too, and nothing marks those copies.
    So it goes by the times. An arm has fewer events, and needs longer to show a recovery.
    """
    slower_by = _TOGETHER_SECONDS + min(of_arm.started - of_arm.onset, _MAX_SLOWER_SECONDS)
    return (
        of_arm.metric == of_service.metric
        and of_service.started <= of_arm.started
        and of_arm.onset <= of_service.started + _TOGETHER_SECONDS
        and (of_service.ended is None or now < of_service.ended + slower_by)
    )


def last_word(report: Report, alert: Alert) -> str:
    """The summary of an alert that is ending. That of an incident says why it ended."""
    own = [
        one
        for one in report.incidents
        if (alert.alert, alert.experiment, alert.metric, alert.arm)
        == ("baseline_regression", one.experiment, one.metric, one.arm)
        and one.kind == "regression"
        and (one.ended or 0) >= alert.started
    ]
    return min(own, key=lambda one: bool(one.segment)).summary if own else alert.summary


def _breached_objectives(report: Report) -> Iterator[Finding]:
    for one in report.objectives:
        if one.status == "breached":
            threshold = with_unit(f"{one.threshold:.12g}", report.units.get(one.metric, ""))
            yield Finding(
                *("objective_breached", one.experiment, one.metric, one.arm),
                summary=f"{_subject(one)} is not {one.goal} {threshold}.",
                cause=_goal(one),
                suppressed_by=(*_goal(one), one.window),
                objective=one,
            )


def _past_breaches(report: Report) -> list[Objective]:
    """A long window remembers a breach. It is over once the shortest window is empty or met."""
    breached = [one for one in report.objectives if one.status == "breached"]
    if not breached:
        return []
    fewest = _shortest_window_events(report)
    shortest = {
        (series_of(w), w.window) for w in report.windows if w.events == fewest[series_of(w)]
    }
    met = {
        _goal(one)
        for one in report.objectives
        if one.status == "met" and (series_of(one), one.window) in shortest
    }
    return [one for one in breached if fewest.get(series_of(one)) == 0 or _goal(one) in met]


def _sample_ratio_mismatches(report: Report) -> Iterator[Finding]:
    """The counts of users stay skewed for good, so an experiment with no traffic is left out."""
    mismatched = [one for one in report.experiments if one.sample_ratio == "mismatch"]
    if not mismatched:
        return
    running = {key.experiment for key, events in _shortest_window_events(report).items() if events}
    for one in mismatched:
        if one.experiment in running:
            title = metric_title(one.experiment, one.metric)
            summary = f"The users of {title} are not split as intended, so verdicts are invalid."
            yield Finding("sample_ratio_mismatch", one.experiment, one.metric, None, summary)


def _shortest_window_events(report: Report) -> dict[SeriesKey, int]:
    """The windows are configurable, but the shortest always has the fewest events."""
    fewest: dict[SeriesKey, int] = {}
    for window in report.windows:
        key = series_of(window)
        fewest[key] = min(window.events, fewest.get(key, window.events))
    return fewest


def _goal(one: Objective) -> Cause:
    """Identifies one objective of one series, in whichever window."""
    threshold = f"{one.quantile} {one.goal} {one.threshold}"
    return one.experiment, one.metric, one.arm, _segment(one), threshold


def _segment(record: Objective) -> str:
    return "".join(f" for {field}={value}" for field, value in record.segment.items())


def _subject(record: Objective) -> str:
    title = metric_title(record.experiment, record.metric)
    return f"P{percentile(record.quantile)} of {title}{_segment(record)}"
