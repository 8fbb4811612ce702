"""Builds the page's list of all series, worst first."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from streamq.config import Config
from streamq.events import SeriesKey
from streamq.export.page.slices import segment_name
from streamq.report.incidents.departures import Departure, departures_from_normal
from streamq.report.incidents.subjects import subject_of
from streamq.report.model import Report, series_of
from streamq.state.snapshot import BASELINE, Snapshot, WindowSnapshot

_PROBLEMS = ("roll_back", "incident", "breached", "failures", "regression", "invalid", "recurring")
"""The worst first."""


def all_series(report: Report, snapshot: Snapshot, config: Config, window: str) -> dict[str, Any]:
    """Each row has the labels, the worst problem, and the window's events and estimates.

    Then come its failure rate, and its greatest departure from normal as [quantile, change].
    """
    problems = _problems(report, snapshot)
    departures = departures_from_normal(report, report.normal_ranges, config)
    estimates: dict[SeriesKey, list[float | None]] = defaultdict(list)
    for result in report.results:
        if result.window == window:
            estimate = result.estimate and float(f"{result.estimate:.4g}")
            estimates[series_of(result)].append(estimate)
    rates = {series_of(one): one.rate for one in report.failure_rates if one.window == window}

    def events(key: SeriesKey) -> int:
        own = snapshot.series[key][window]
        return int(own.summary.events) + own.failures

    def rank(key: SeriesKey) -> tuple[object, ...]:
        share = departures[key].share_of_range if key in departures else 0
        return min(problems[key], default=len(_PROBLEMS)), -round(share, 1), -events(key), key

    def row(key: SeriesKey) -> list[Any]:
        problem = _PROBLEMS[min(problems[key])] if problems[key] else None
        change = _change(departures[key]) if key in departures else None
        labels = key.experiment, key.metric, segment_name(key.segment), key.arm
        return [*labels, problem, events(key), estimates[key], rates.get(key), change]

    return {"window": window, "rows": list(map(row, sorted(snapshot.series, key=rank)))}


def _change(departure: Departure) -> list[float | None] | None:
    """The quantile and its relative change, or None and the difference in the failure rate."""
    value, usual = departure.value, departure.usual
    if usual.quantile is None:
        return [None, round(value - usual.normal, 5)]
    return [usual.quantile, round(value / usual.normal - 1, 5)] if usual.normal else None


def _problems(report: Report, snapshot: Snapshot) -> dict[SeriesKey, set[int]]:
    """The position in `_PROBLEMS` of each problem of each series."""
    found: dict[SeriesKey, set[str]] = defaultdict(set)
    for change in report.comparisons:
        found[series_of(change)] |= {change.verdict}
    for rate in report.failure_rates:
        found[series_of(rate)] |= {"failures"} if rate.verdict == "regression" else set()
    for objective in report.objectives:
        found[series_of(objective)] |= {objective.status}
    lasting = {series_of(one): one.kind for one in report.incidents if one.ended is None}
    unfit = {
        (d.experiment, d.arm) for d in report.decisions if d.decision == "roll_back" and d.active
    }
    for key in snapshot.series:
        subject = subject_of(key, snapshot)
        is_serving = subject == key or _has_recent_events(snapshot.series[key])
        if is_serving and (kind := lasting.get(subject)):
            found[key].add("incident" if kind == "regression" else kind)
        if (key.experiment, key.arm) in unfit and not key.segment:
            found[key].add("roll_back")
    return {
        key: {i for i, name in enumerate(_PROBLEMS) if name in found[key]}
        for key in snapshot.series
    }


def _has_recent_events(windows: Mapping[str, WindowSnapshot]) -> bool:
    return all(w.summary.events or w.failures for name, w in windows.items() if name != BASELINE)
