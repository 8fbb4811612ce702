"""A publication as Prometheus metrics. What is unknown or unbounded has no sample."""

from collections.abc import Iterator, Sequence
from functools import cache, lru_cache
from operator import attrgetter
from typing import Any

import polars as pl
from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest

from streamq.export.prometheus import gauges
from streamq.export.prometheus.exposition import Family, label_name, labels, numbers, write
from streamq.export.prometheus.gauges import Gauges
from streamq.formatting import percentile
from streamq.ingest.reasons import OFFSET_GAPS, REASONS, SKIPPED_OFFSETS
from streamq.report.incident_model import NormalRange
from streamq.report.model import DECISIONS, OBJECTIVE_STATUSES, VERDICTS, Report
from streamq.report.publication import Publication


def families_of(publication: Publication | None) -> list[Family]:
    """All of streamq's own metrics. Before the first publication there is only `streamq_ready`."""
    families: list[Family] = []
    if publication:
        report = publication.report
        families += [*_report(report), *_decisions(report), *_alerts(report), *_health(publication)]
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
def _series(experiment: str, metric: str, arm: str, window: str | None, *segment: Any) -> str:
    pairs = {"experiment": experiment, "metric": metric, "arm": arm}
    pairs |= {"window": window} if window else {}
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
    yield from results.gauges(gauges.RESULTS)
    bounded = "1 if the data bound the quantile on both sides, 0 if they are insufficient."
    yield results.gauge(
        "quantile_bounded",
        bounded,
        [r.status == "ok" if r.events else None for r in report.results],
    )
    clipped = "1 if the quantile is outside the bounds of the bins."
    yield results.gauge("quantile_clipped", clipped, [r.clipped for r in report.results])

    comparisons = _Rows(report.comparisons, list(map(quantile, report.comparisons)))
    yield from comparisons.gauges(gauges.COMPARISONS)
    yield comparisons.states("verdict", "verdict", VERDICTS)

    baselines = _Rows(report.baselines, list(map(quantile, report.baselines)))
    yield from baselines.gauges(gauges.BASELINES)
    yield baselines.states("baseline_verdict", "verdict", VERDICTS)

    # The same objective may be configured twice, and a repeated sample would spoil the scrape.
    distinct = {
        f'{quantile(o)},goal="{o.goal}",threshold="{o.threshold:.12g}"': o
        for o in report.objectives
    }
    objectives = _Rows(list(distinct.values()), list(distinct))
    yield from objectives.gauges(gauges.OBJECTIVES)
    yield objectives.states("objective_status", "status", OBJECTIVE_STATUSES)

    windows = _Rows(report.windows, list(map(window, report.windows)))
    yield from windows.gauges(gauges.WINDOWS)
    yield windows.gauge(
        "window_folded", "1 if users are folded into groups.", [w.folded for w in report.windows]
    )

    yield from _normal_ranges(report)
    yield from _Rows(report.losses, list(map(window, report.losses))).gauges(gauges.LOSSES)

    failure_rates = _Rows(report.failure_rates, list(map(window, report.failure_rates)))
    yield from failure_rates.gauges(gauges.FAILURE_RATES)
    yield failure_rates.states("failure_verdict", "verdict", VERDICTS)

    names = [_labels_of(e, "experiment", "metric") for e in report.experiments]
    experiments = _Rows(report.experiments, names)
    yield from experiments.gauges(gauges.EXPERIMENTS)
    mismatches = [{"ok": False, "mismatch": True}.get(e.sample_ratio) for e in report.experiments]
    yield experiments.gauge(
        "sample_ratio_mismatch", "1 if users are not split as intended.", mismatches
    )


def _decisions(report: Report) -> Iterator[Family]:
    names = [_labels_of(each, "experiment", "arm", "control") for each in report.decisions]
    decisions = _Rows(report.decisions, names)
    yield decisions.states("decision", "decision", DECISIONS)
    yield from decisions.gauges(gauges.DECISIONS)


def _normal_ranges(report: Report) -> Iterator[Family]:
    def labels_of(one: NormalRange) -> str:
        series = _series(one.experiment, one.metric, one.arm, None, *one.segment.items())
        return series + (f',percentile="{percentile(one.quantile)}"' if one.quantile else "")

    for is_rate, table in (False, gauges.NORMAL_QUANTILES), (True, gauges.NORMAL_FAILURE_RATES):
        own = [one for one in report.normal_ranges if (one.quantile is None) == is_rate]
        yield from _Rows(own, list(map(labels_of, own))).gauges(table)


def _alerts(report: Report) -> Iterator[Family]:
    active = {
        _labels_of(alert, "alert", "experiment", "metric", "arm"): alert
        for alert in report.alerts
        if alert.ended is None
    }
    alerts = _Rows(list(active.values()), list(active))
    yield alerts.gauge("alert", "1 while the alert lasts.", [1] * len(active))
    yield from alerts.gauges(gauges.ALERTS)
    causes = [
        _labels_of(one, "experiment", "metric", "arm")
        + ","
        + _labels_of(cause, "kind", "field", "value")
        for one in report.incidents
        if one.kind == "regression" and one.ended is None
        for cause in one.causes
    ]
    rows = _Rows((), list(dict.fromkeys(causes)))
    yield rows.gauge(
        "incident_cause", "1 for what accounts for an incident.", [1] * len(set(causes))
    )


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
        ("webhook_failures_total", health.webhook_failures, "Decisions never delivered."),
        ("shards", health.shards, "Shards that make up the report."),
        ("shards_missing", health.missing_shards, "Shards whose summary is absent or stale."),
    ]:
        yield Family(f"streamq_{name}", description, numbers([value]))


class _Rows:
    """Records of one kind, with their labels written out."""

    def __init__(self, records: Sequence[object], label_sets: Sequence[str]) -> None:
        self._records = records
        self._labels = pl.lit(pl.Series(label_sets, dtype=pl.String))

    def gauges(self, table: Gauges) -> Iterator[Family]:
        for name, (field, description) in table.items():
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
