"""A publication as Prometheus metrics. What is unknown or unbounded has no sample."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cache, lru_cache
from operator import attrgetter
from typing import Any

import polars as pl
from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest

from streamq.export.prometheus.exposition import Family, label_name, labels, numbers, write
from streamq.formatting import percentile
from streamq.ingest.reasons import OFFSET_GAPS, REASONS, SKIPPED_OFFSETS
from streamq.report.model import DECISIONS, OBJECTIVE_STATUSES, VERDICTS, Report
from streamq.report.publication import Publication

Gauges = Mapping[str, tuple[str, str]]
"""By the metric's name after `streamq_`: the record's field, and the help text."""


def _with_errors(name: str, field: str, what: str) -> Gauges:
    prefix = "" if field in ("estimate", "rate") else f"{field}_"
    return {
        name: (field, f"The {what}."),
        f"{name}_se": (f"{prefix}se", f"Standard error of the {what}, clustered by user."),
        **_interval(name, prefix, what),
    }


def _interval(name: str, prefix: str, what: str) -> Gauges:
    return {
        f"{name}_lower": (f"{prefix}lower", f"Lower end of the 95% interval of the {what}."),
        f"{name}_upper": (f"{prefix}upper", f"Upper end of the 95% interval of the {what}."),
    }


def _sequential(name: str) -> Gauges:
    always = "end of an interval that holds under continuous looking."
    return {
        f"{name}_sequential_lower": ("sequential_lower", f"Lower {always}"),
        f"{name}_sequential_upper": ("sequential_upper", f"Upper {always}"),
    }


_RESULTS: Gauges = {
    **_with_errors("quantile", "estimate", "estimated quantile"),
    "reservoir_quantile": ("reservoir_estimate", "The quantile of the reservoir sample alone."),
    "quantile_events_needed": ("events_needed", "Roughly how many more events would bound it."),
    "quantile_users_needed": ("users_needed", "Roughly how many more users would bound it."),
}
_COMPARISONS: Gauges = {
    **_with_errors("effect", "effect", "difference from the control's quantile"),
    **_with_errors("lift", "lift", "effect as a fraction of the control's quantile"),
    **_sequential("lift"),
    "p_value": ("p_value", "The p-value of no effect, for one look."),
}
_BASELINES: Gauges = {
    "baseline_quantile": ("baseline_estimate", "The quantile in the span before the window."),
    **_with_errors("baseline_lift", "lift", "change as a fraction of the baseline's quantile"),
    **_sequential("baseline_lift"),
}
_OBJECTIVES: Gauges = {
    "objective_share_over": ("share_over", "The share of events over the threshold."),
    "objective_share_over_se": ("share_over_se", "Its standard error, clustered by user."),
}
_WINDOWS: Gauges = {
    "window_events": ("events", "Events in the window."),
    "window_users": ("users", "Users in the window; an estimate once they are folded."),
    "window_heaviest_user_share": ("heaviest_share", "The most active user's share of events."),
}
_LOSSES: Gauges = {
    "window_rejected_events": ("rejected", "Rejected events in the window."),
    "window_loses_more": ("exceeds_control", "1 if clearly more are rejected than the control's."),
}
_FAILURE_RATES: Gauges = {
    "window_failures": ("failures", "Failed events in the window."),
    **_with_errors("failure_rate", "rate", "share of events that failed"),
    "failure_effect": ("effect", "The failure rate minus the control's."),
    **_interval("failure_effect", "effect_", "difference in failure rates"),
    **_sequential("failure_effect"),
}
_DECISIONS: Gauges = {
    "decision_active": ("active", "1 if the arm has had events in the last two minutes."),
    "decision_started_timestamp_seconds": ("started", "When the arm's current run began."),
}
_EXPERIMENTS: Gauges = {
    "sample_ratio_p_value": ("sample_ratio_p_value", "The p-value of the intended split."),
    "crossover_share": ("crossover_share", "The share of users seen in more than one arm."),
}


def families_of(publication: Publication | None) -> list[Family]:
    """All of streamq's own metrics. Before the first publication there is only `streamq_ready`."""
    families: list[Family] = []
    if publication:
        report = publication.report
        families += [*_report(report), *_decisions(report), _alerts(report), *_health(publication)]
    ready = Family("streamq_ready", "1 once the state is restored.", numbers([bool(publication)]))
    return [*families, ready]


class Metrics:
    """Renders the body of /metrics."""

    def __init__(self) -> None:
        self._process = CollectorRegistry()
        ProcessCollector(registry=self._process)

    def render(self, publication: Publication | None) -> bytes:
        return b"".join([*write(families_of(publication)), generate_latest(self._process)])


@lru_cache(maxsize=2**14)
def _series(experiment: str, metric: str, arm: str, window: str, *segment: Any) -> str:
    pairs = {"experiment": experiment, "metric": metric, "arm": arm, "window": window}
    for field, value in segment:
        pairs |= {label_name(field): value, "segment": f"{field}={value}"}
    return labels(pairs)


def _report(report: Report) -> Iterator[Family]:
    percentile_text = cache(percentile)

    def window(record: Any) -> str:
        return _series(
            record.experiment, record.metric, record.arm, record.window, *record.segment.items()
        )

    def quantile(record: Any) -> str:
        return f'{window(record)},percentile="{percentile_text(record.quantile)}"'

    results = _Rows(report.results, list(map(quantile, report.results)))
    yield from results.gauges(_RESULTS)
    bounded = "1 if the data bound the quantile on both sides, 0 if they are insufficient."
    yield results.gauge(
        "quantile_bounded",
        bounded,
        [r.status == "ok" if r.events else None for r in report.results],
    )
    clipped = "1 if the quantile is outside the bounds of the bins."
    yield results.gauge("quantile_clipped", clipped, [r.clipped for r in report.results])

    comparisons = _Rows(report.comparisons, list(map(quantile, report.comparisons)))
    yield from comparisons.gauges(_COMPARISONS)
    yield comparisons.states("verdict", "verdict", VERDICTS)

    baselines = _Rows(report.baselines, list(map(quantile, report.baselines)))
    yield from baselines.gauges(_BASELINES)
    yield baselines.states("baseline_verdict", "verdict", VERDICTS)

    # The same objective may be configured twice, and a repeated sample would spoil the scrape.
    distinct = {
        f'{quantile(o)},goal="{o.goal}",threshold="{o.threshold:.12g}"': o
        for o in report.objectives
    }
    objectives = _Rows(list(distinct.values()), list(distinct))
    yield from objectives.gauges(_OBJECTIVES)
    yield objectives.states("objective_status", "status", OBJECTIVE_STATUSES)

    windows = _Rows(report.windows, list(map(window, report.windows)))
    yield from windows.gauges(_WINDOWS)
    yield windows.gauge(
        "window_folded", "1 if users are folded into groups.", [w.folded for w in report.windows]
    )

    yield from _Rows(report.losses, list(map(window, report.losses))).gauges(_LOSSES)

    failure_rates = _Rows(report.failure_rates, list(map(window, report.failure_rates)))
    yield from failure_rates.gauges(_FAILURE_RATES)
    yield failure_rates.states("failure_verdict", "verdict", VERDICTS)

    names = [_labels_of(e, "experiment", "metric") for e in report.experiments]
    experiments = _Rows(report.experiments, names)
    yield from experiments.gauges(_EXPERIMENTS)
    mismatches = [{"ok": False, "mismatch": True}.get(e.sample_ratio) for e in report.experiments]
    yield experiments.gauge(
        "sample_ratio_mismatch", "1 if users are not split as intended.", mismatches
    )


def _decisions(report: Report) -> Iterator[Family]:
    names = [_labels_of(each, "experiment", "arm", "control") for each in report.decisions]
    decisions = _Rows(report.decisions, names)
    yield decisions.states("decision", "decision", DECISIONS)
    yield from decisions.gauges(_DECISIONS)


def _alerts(report: Report) -> Family:
    active = {
        _labels_of(alert, "alert", "experiment", "metric", "arm"): alert
        for alert in report.alerts
        if alert.ended is None
    }
    alerts = _Rows(list(active.values()), list(active))
    return alerts.gauge("alert", "1 while the alert lasts.", [1] * len(active))


def _labels_of(record: object, *fields: str) -> str:
    """The record's fields as labels, without those that are None."""
    values = {field: getattr(record, field) for field in fields}
    return labels({field: value for field, value in values.items() if value is not None})


def _health(publication: Publication) -> Iterator[Family]:
    report, health = publication.report, publication.health
    rejected = dict.fromkeys(REASONS, 0) | dict(report.rejected)
    notes = {OFFSET_GAPS: 0, SKIPPED_OFFSETS: 0} | dict(report.notes)
    for name, description, label, counts in [
        ("rejected_events_total", "Events that were not counted.", "reason", rejected),
        ("notes_total", "Irregularities in the input that are not rejections.", "note", notes),
    ]:
        label_sets = pl.lit(pl.Series([labels({label: key}) for key in counts]))
        yield Family(f"streamq_{name}", description, numbers(list(counts.values())), label_sets)
    for name, value, description in [
        ("events_total", report.accepted, "Events accepted."),
        ("series", len(publication.snapshot.series), "Series held."),
        ("warnings", len(report.warnings), "Warnings in the report, such as a missing control."),
        ("report_complete", int(not report.incomplete), "0 while events are known to be missing."),
        ("report_timestamp_seconds", publication.time, "When the report was made."),
        ("refresh_duration_seconds", publication.refresh_seconds, "How long it took to make."),
        ("lag_offsets", health.lag_offsets, "Offsets that are still to be read."),
        ("lag_seconds", health.lag_seconds, "How long ago the input was last fully counted."),
        ("state_bytes", health.state_bytes, "Size of the histograms and reservoirs."),
        ("checkpoint_timestamp_seconds", health.checkpoint_time, "When state was last safe."),
        ("checkpoint_failures_total", health.checkpoint_failures, "Checkpoints not written."),
        ("checkpoint_damaged", health.damaged_checkpoints, "Damaged chains found at start-up."),
        ("shards", health.shards, "Shards that make up the report."),
        ("shards_missing", health.missing_shards, "Shards whose summary is absent or stale."),
    ]:
        yield Family(f"streamq_{name}", description, numbers([value]))


class _Rows:
    """Records of one kind, with their labels written out."""

    def __init__(self, records: Sequence[object], label_sets: Sequence[str]) -> None:
        self._records = records
        self._labels = pl.lit(pl.Series(label_sets, dtype=pl.String))

    def gauges(self, gauges: Gauges) -> Iterator[Family]:
        for name, (field, description) in gauges.items():
            yield self.gauge(name, description, list(map(attrgetter(field), self._records)))

    def gauge(self, name: str, description: str, values: Sequence[float | None]) -> Family:
        return Family(f"streamq_{name}", description, numbers(values), self._labels)

    def states(self, name: str, field: str, states: Sequence[str]) -> Family:
        current = pl.lit(pl.Series(list(map(attrgetter(field), self._records)), dtype=pl.String))
        return Family(
            f"streamq_{name}",
            f"1 for the current {field}, 0 for the others.",
            pl.concat([current == state for state in states]).cast(pl.Int8),
            pl.concat([self._labels + f',{field}="{state}"' for state in states]),
        )
