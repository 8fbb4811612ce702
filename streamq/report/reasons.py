"""The sentences that explain a decision."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from streamq.config import Config
from streamq.config.state import PANE_SECONDS
from streamq.formatting import number, percent, percentile, utc_time
from streamq.report.evidence import Evidence
from streamq.report.model import Action, Missing
from streamq.report.pairs import Pair
from streamq.report.runs import Run


class Reason(NamedTuple):
    text: str
    missing: Missing | None = None
    metric: str | None = None


INVALID = Reason("The users are not split as the weights say, so no verdict is valid.", "data")


def incomplete(why: str) -> Reason:
    return Reason(f"Events are missing from this report: {why}.", "data")


def regression(pair: Pair, evidence: Evidence, row: int, column: int, config: Config) -> Reason:
    level, metric = evidence.levels[column], pair.keys[0].metric
    harm, least = evidence.harm.item(row, column), evidence.least_harm.item(row, column)
    lower = metric in config.higher_is_better and not math.isnan(level)
    size = f"{amount(harm, level)} " if math.isfinite(harm) else ""
    when = "" if pair.first is None else f" in the last {pair.window_key.window}"
    bound = f" (at least {amount(least, level)})" if math.isfinite(least) else ""
    return Reason(
        f"{subject(pair, level)} is {size}{'lower' if lower else 'higher'} than in "
        f"{pair.keys[1].arm}{when}{bound}.",
        metric=metric,
    )


def recovered(pair: Pair, level: float, minute: int) -> Reason:
    return Reason(
        f"{subject(pair, level)} was worse than in {pair.keys[1].arm} until {_clock(minute)}. It "
        "has recovered, but the run as a whole is still worse.",
        "time",
        pair.keys[0].metric,
    )


def no_control(control: str) -> Reason:
    return Reason(f"The control, {control}, has no events. Name it with --control.", "data")


def unknown_order(other: str) -> Reason:
    return Reason(
        f"It and {other} were first seen together, so either may be the newer build. Name the "
        "older with --control.",
        "data",
    )


def no_successes(metric: str, whose: str = "its") -> Reason:
    return Reason(f"None of {whose} events of {metric} has succeeded yet.", "data", metric)


def rounded(metric: str) -> Reason:
    return Reason(
        f"The values of {metric} come in steps larger than the tolerance, which could hide a "
        "change. Pass --resolution STEP if they were rounded, or 0 if they are exact.",
        "data",
        metric,
    )


def no_events(metric: str, control: str) -> Reason:
    return Reason(f"It has no events of {metric}, which {control} has.", "data", metric)


def rejected(pair: Pair) -> Reason:
    return Reason(
        f"More of its events of {pair.keys[0].metric} are rejected than in {pair.keys[1].arm}, "
        "and the lost ones may be its slowest.",
        "data",
        pair.keys[0].metric,
    )


def lost(metric: str, control: str, ratio: float) -> Reason:
    return Reason(
        f"Its users send about {1 - ratio:.0%} fewer repeat events of {metric} than in {control}, "
        "so events may be lost, and they may be its slowest.",
        "data",
        metric,
    )


def unexplained_gain(metric: str, *, steady: bool) -> Reason:
    need = "more users" if steady else "one rolling window with a steady split of traffic"
    return Reason(
        f"It looks better in {metric}, as it would if its slowest events were lost. Ruling that "
        f"out needs {need}.",
        "users" if steady else "time",
        metric,
    )


def not_judged_yet(run: Run, config: Config) -> Reason:
    if sum(minutes.last >= run.last for minutes in run.arm.builds.values()) > 1:
        return Reason("Its previous build is still serving. It is judged once that stops.", "time")
    state = "is warming up" if config.warm_up else "has just changed its build"
    return Reason(f"It {state}, and is judged in about {span(run.judged_from - run.last)}.", "time")


def promotion(control: str, metrics: int, config: Config) -> Reason:
    *others, last = (f"P{percentile(p)}" for p in config.promote_quantiles)
    names = f"{', '.join(others)} and {last}" if others else last
    scope = " of every metric" if metrics > 1 else ""
    failures = f", the failure rate at most {amount(config.failure_tolerance, math.nan)} higher,"
    return Reason(
        f"{names}{scope} {'are' if others else 'is'} at most {percent(config.tolerance)} worse "
        f"than in {control}{failures if config.failure else ','} and nothing has regressed."
    )


def remarks(pair: Pair, action: Action, config: Config) -> Iterator[str]:
    """`pair` is any of the arm's pairs for the window `all`."""
    run, together = pair.run, pair.match and pair.match.timing == "together" and not pair.plain
    if run and together and run.started <= run.control.minutes.last < run.last - 2:
        stopped = _clock(run.control.minutes.last + 1)
        yield f"Its events since {pair.keys[1].arm} stopped, at {stopped}, are not judged."
    if run and run.slow_start:
        yield f"Its slow start, until {_clock(run.judged_from)}, is left out; see --warm-up."
    elif run and run.started > run.arm.minutes.first:
        yield f"Only its run since {_clock(run.started)} is judged."
    if action == "promote" and not config.failure:
        yield "No failure condition is set, so requests that fail fast would go unseen."


def subject(pair: Pair, level: float) -> str:
    """`level` is a quantile, or NaN for the failure rate."""
    key = pair.keys[0]
    segment = "".join(f" for {field}={value}" for field, value in key.segment)
    measure = "The failure rate" if math.isnan(level) else f"P{percentile(level)}"
    return f"{measure} of {key.metric}{segment}"


def amount(harm: float, level: float) -> str:
    return f"{number(100 * harm, 2)} points" if math.isnan(level) else percent(harm)


def span(minutes: float) -> str:
    for unit, length in ("days", 1440), ("hours", 60), ("minutes", 1):
        if minutes >= 2 * length:
            return f"{roughly(minutes / length)} {unit}"
    return "a minute"


def roughly(count: float) -> str:
    """A whole number, to two significant digits."""
    return f"{float(f'{math.ceil(count):.2g}'):,.0f}"


def _clock(minute: int) -> str:
    return utc_time(minute * PANE_SECONDS, "%Y-%m-%d %H:%M UTC")
