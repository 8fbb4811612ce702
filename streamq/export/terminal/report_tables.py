"""Formats a report as tables for a terminal."""

from collections.abc import Callable, Collection, Container, Iterator, Sequence
from functools import partial
from typing import Any

from rich.console import Group
from rich.table import Table
from rich.text import Text

from streamq.config import Config
from streamq.export.terminal.decision_lines import decision_lines
from streamq.export.terminal.tables import format_interval, signed_percent, table
from streamq.export.unseen_failures import unseen_failures_note
from streamq.formatting import metric_title, number, percent, percentile
from streamq.report.model import (
    Baseline,
    Comparison,
    Experiment,
    FailureRate,
    Loss,
    Objective,
    Report,
    Result,
    Window,
)

_WindowLabels = tuple[str | tuple[str, str], ...]


def report_tables(report: Report, config: Config) -> Group:
    blocks: list[Text | Table] = [*decision_lines(report), *record_tables(report, config)]
    parts = [part for block in blocks for part in (block, Text())]
    rejected = sum(report.rejected.values())
    return Group(*parts, Text(f"{report.accepted:,} events accepted, {rejected:,} rejected."))


def record_tables(report: Report, config: Config, without: Collection[str] = ()) -> Iterator[Table]:
    """Yield a table for each kind of record and each metric, omitting the columns in `without`."""
    compared_rates = [rate for rate in report.failure_rates if rate.verdict]
    folded = {_window_labels(window) for window in report.windows if window.folded}
    sections: list[tuple[str, Sequence[Any], Callable[[Any], dict[str, str]]]] = [
        ("Failure rates", report.failure_rates, _failure_rate_cells),
        ("Failure rates against the control", compared_rates, _failure_effect_cells),
        ("Quantiles", report.results, partial(_result_cells, folded=folded)),
        ("Against the control", report.comparisons, _change_cells),
        ("Against the recent past", report.baselines, _change_cells),
        ("Objectives", report.objectives, _objective_cells),
    ]
    for title, records, to_cells in sections:
        show_windows = any(record.window != "all" for record in records)
        for metric, own in _by_metric(records).items():
            rows = [_label_cells(record, show_windows) | to_cells(record) for record in own]
            note = unseen_failures_note(own, config) if to_cells is _change_cells else None
            if any(row.get("users", "").startswith("~") for row in rows):
                note = "Counts marked ~ are estimates, since their windows are folded."
            unit = "" if isinstance(own[0], FailureRate) else config.unit_of(own[0].metric)
            yield table(f"{title}: {metric}" + (unit and f" ({unit})"), rows, without, note)
    if experiments := [
        _experiment_cells(health, folded) for health in report.experiments if len(health.users) > 1
    ]:
        yield table("Experiment health", experiments, without)
    losses = [loss for loss in report.losses if loss.window == "all"]
    if losses and (len(losses) > 1 or sum(w.window == "all" for w in report.windows) > 1):
        yield table("Rejected events", list(map(_loss_cells, losses)), without)
    if heavy := [_heavy_user_cells(window) for window in report.windows if _has_heavy_user(window)]:
        yield table("Heavy users, who widen the intervals", heavy, without)


def _by_metric(records: Sequence[Any]) -> dict[str, list[Any]]:
    groups: dict[str, list[Any]] = {}
    for record in records:
        groups.setdefault(metric_title(record.experiment, record.metric), []).append(record)
    return groups


def _label_cells(record: Any, show_windows: bool) -> dict[str, str]:
    return {
        "arm": record.arm,
        "segment": ", ".join(f"{field}={value}" for field, value in record.segment.items()),
        "window": record.window if show_windows else "",
        "": "" if isinstance(record, FailureRate) else f"P{percentile(record.quantile)}",
    }


def _window_labels(record: Window | Result) -> _WindowLabels:
    return record.experiment, record.metric, record.arm, record.window, *record.segment.items()


def _user_count(users: int, estimated: bool) -> str:
    return "~" * estimated + f"{users:,}"


def _result_cells(result: Result, folded: Container[_WindowLabels]) -> dict[str, str]:
    note = ""
    if result.clipped:
        note = "clipped"
    elif result.users_needed:
        note = f"needs ~{result.users_needed:,} more users"
    elif result.status != "ok":
        more = result.events_needed
        note = f"needs ~{more:,} more events" if more else "insufficient data"
    return {
        "estimate": number(result.estimate),
        "SE": number(result.se, 2),
        "95% interval": format_interval(result.lower, result.upper, number),
        "events": f"{result.events:,}",
        "users": _user_count(result.users, _window_labels(result) in folded),
        "note": note,
    }


def _change_cells(change: Comparison | Baseline) -> dict[str, str]:
    p = change.p_value
    interval = format_interval(change.lift_lower, change.lift_upper, signed_percent)
    sequential = format_interval(change.sequential_lower, change.sequential_upper, signed_percent)
    if change.lift is None and change.effect is not None:  # The reference is zero.
        interval = format_interval(
            change.effect_lower, change.effect_upper, partial(number, signed=True)
        )
        sequential = "-"
    return {
        "effect": number(change.effect, signed=True),
        "lift": signed_percent(change.lift),
        "95% interval": interval,
        "p": "-" if p is None else f"{p:.3f}" if p >= 0.001 else "<0.001",
        "sequential": sequential,
        "verdict": change.verdict.replace("_", " "),
    }


def _failure_rate_cells(rate: FailureRate) -> dict[str, str]:
    return {
        "rate": _share(rate.rate),
        "SE": _share(rate.se, 2),
        "95% interval": format_interval(rate.lower, rate.upper, _share),
        "failed": f"{rate.failures:,}",
        "events": f"{rate.events:,}",
    }


def _failure_effect_cells(rate: FailureRate) -> dict[str, str]:
    return {
        "effect in points": _points(rate.effect),
        "95% interval": format_interval(rate.effect_lower, rate.effect_upper, _points),
        "sequential": format_interval(rate.sequential_lower, rate.sequential_upper, _points),
        "verdict": (rate.verdict or "").replace("_", " "),
    }


def _share(share: float | None, digits: int = 3) -> str:
    """A percentage to significant digits, so that a small share does not read as zero."""
    return "-" if share is None else f"{number(100 * share, digits)}%"


def _points(difference: float | None) -> str:
    return "-" if difference is None else number(100 * difference, signed=True)


def _objective_cells(objective: Objective) -> dict[str, str]:
    return {
        "goal": f"{objective.goal} {objective.threshold:,.12g}",
        "estimate": number(objective.estimate),
        "sequential": format_interval(
            objective.sequential_lower, objective.sequential_upper, number
        ),
        "events over": _share(objective.share_over),
        "SE": _share(objective.share_over_se, 2),
        "status": objective.status.replace("_", " "),
    }


def _has_heavy_user(window: Window) -> bool:
    """Return whether one user has at least 5% of the events and ten times the average user's.

    Only the window `all` of an overall series is checked.
    """
    share = window.heaviest_share or 0
    return (
        window.window == "all"
        and not window.segment
        and share >= max(0.05, 10 / max(window.users, 1))
    )


def _heavy_user_cells(window: Window) -> dict[str, str]:
    return {
        "experiment": window.experiment,
        "metric": window.metric,
        "arm": window.arm,
        "events from one user": percent(window.heaviest_share),
    }


def _loss_cells(loss: Loss) -> dict[str, str]:
    return {
        "experiment": loss.experiment,
        "metric": loss.metric,
        "arm": loss.arm,
        "rejected": f"{loss.rejected:,}",
        "share": percent(loss.share),
        "note": "more than the control" * loss.exceeds_control,
    }


def _experiment_cells(experiment: Experiment, folded: Container[_WindowLabels]) -> dict[str, str]:
    counts = {
        arm: _user_count(users, (experiment.experiment, experiment.metric, arm, "all") in folded)
        for arm, users in experiment.users.items()
    }
    return {
        "experiment": experiment.experiment,
        "metric": experiment.metric,
        "users": ", ".join(f"{arm} {count}" for arm, count in counts.items()),
        "split": experiment.sample_ratio,
        "in several arms": percent(experiment.crossover_share),
    }
