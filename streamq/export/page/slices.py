"""Splits a report into slices. A slice is the data for one screen of the page.

It covers one window of a group of arms that have the same experiment, metric and segment.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from streamq.config import Config
from streamq.config.state import PANE_SECONDS
from streamq.events import SeriesKey
from streamq.export.page.points import ReportPoint, chart_series, normal_series, to_rounded_lists
from streamq.export.page.stored_charts import StoredCharts
from streamq.export.unseen_failures import unseen_failures_note
from streamq.report.estimate_table import EstimateTable
from streamq.report.incident_model import incident_to_dict
from streamq.report.incidents.subjects import Subjects, subject_of
from streamq.report.model import Report, series_of
from streamq.state.snapshot import ALL, BASELINE, Snapshot

ARMS_SHOWN = 6
"""More arms than this cannot be told apart on one chart, so they are split into several groups."""

_INCIDENTS_SHOWN = 200
_RECORD_KINDS = ("results", "comparisons", "baselines", "objectives", "windows", "failure_rates")
_CENTRAL_QUANTILES = (0.01, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.75, 0.8, 0.85)
_DISTRIBUTION_QUANTILES = np.array([*_CENTRAL_QUANTILES, *(1 - np.logspace(-1, -5, 41))])


class ArmGroup(NamedTuple):
    """The arms that are shown together. With a window, it identifies a slice.

    `segment` is `field=value`, or empty for the overall series. The page's JSON lists the groups
    under `subjects`.
    """

    experiment: str
    metric: str
    segment: str
    arms: tuple[str, ...]


def segment_name(pairs: Any) -> str:
    return "".join(f"{field}={value}" for field, value in pairs)


class Slices:
    """Indexes a report by series, and builds any of its slices on request."""

    def __init__(
        self, report: Report, snapshot: Snapshot, history: Sequence[ReportPoint], config: Config
    ) -> None:
        self._report = report
        self._snapshot = snapshot
        self._history = history
        self._config = config
        self._controls = {e.experiment: e.control for e in report.experiments if e.control}
        self._keys: dict[tuple[str, str, str], dict[str, SeriesKey]] = defaultdict(dict)
        for key in snapshot.series:
            self._keys[key.experiment, key.metric, segment_name(key.segment)][key.arm] = key
        self._records: dict[str, dict[tuple[str, str, str], list[Any]]] = {}
        for kind in _RECORD_KINDS:
            by_name = self._records[kind] = defaultdict(list)
            for record in getattr(report, kind):
                by_name[record.experiment, record.metric, record.arm].append(record)
        self._experiments = {
            (health.experiment, health.metric): health for health in report.experiments
        }
        self._decisions = {(each.experiment, each.arm): each for each in report.decisions}
        any_series = next(iter(snapshot.series.values()), {})
        self.windows = [name for name in any_series if name not in (ALL, BASELINE)] + [ALL]

    def arm_groups(self) -> list[ArmGroup]:
        return [group for name in sorted(self._keys) for group in self._split_arms(*name)]

    def find(self, experiment: str, metric: str, segment: str, arm: str) -> ArmGroup | None:
        """Return the first group that contains `arm`, or None if there is no such series."""
        groups = self._split_arms(experiment, metric, segment)
        return next((group for group in groups if arm in group.arms), None)

    def keys_of(self, group: ArmGroup) -> list[SeriesKey]:
        return [self._keys[group[:3]][arm] for arm in group.arms]

    def slice(self, group: ArmGroup, window: str, charted: str, stored: str = "") -> dict[str, Any]:
        """Return one slice as JSON data.

        Its charts show the window `charted` as it stood, unless `stored` names a range of history.
        """
        (experiment, metric, _, arms), keys = group, self.keys_of(group)
        records: dict[str, Any] = {
            kind: tuple(r for r in self._records_of(kind, keys) if r.window == window)
            for kind in _RECORD_KINDS
        }
        health = self._experiments.get((experiment, metric))
        records["experiments"] = (health,) if health else ()
        names = [(experiment, arm) for arm in arms]
        records["decisions"] = tuple(filter(None, map(self._decisions.get, names)))
        rows = Report(**records).to_dict()
        charts, subjects = (
            self._charts(keys, charted, stored),
            {subject_of(k, self._snapshot) for k in keys},
        )
        incidents = [one for one in self._report.incidents if series_of(one) in subjects]
        return (
            {kind: rows[kind] for kind in records}
            | charts
            | {
                "unit": self._config.unit_of(metric),
                "incidents": list(map(incident_to_dict, incidents[-_INCIDENTS_SHOWN:])),
                "builds": self._new_builds(experiment, metric),
                "window": window,
                "control": self._control_of(experiment),
                "unseen_failures": {
                    kind: unseen_failures_note(records[kind], self._config)
                    for kind in ("comparisons", "baselines")
                },
                "incomplete": self._report.incomplete,
                "idle": self._longest_empty_window(keys, window),
                "higher_is_better": metric in self._config.higher_is_better,
                "arms": [
                    {"name": key.arm, "distribution": curve, **lines}
                    for key, curve, lines in zip(
                        keys, self._distributions(keys, window), charts["arms"], strict=True
                    )
                ],
            }
        )

    def _charts(self, keys: Sequence[SeriesKey], charted: str, stored: str) -> dict[str, Any]:
        if stored:
            decisions = (self._decisions.get((key.experiment, key.arm)) for key in keys)
            controls = {one.arm: one.control for one in decisions if one}
            subjects = Subjects(self._snapshot, self._report, self._config)
            return StoredCharts(subjects, stored).charts(keys, controls) | {"range": stored}
        subject = subject_of(keys[0], self._snapshot)
        return {
            "range": "live",
            "times": [point.time for point in self._history],
            "partial": [point.incomplete for point in self._history],
            "normal": normal_series(self._history, subject, self._config.quantiles),
            "arms": [chart_series(self._history, key, charted) for key in keys],
        }

    def _new_builds(self, experiment: str, metric: str) -> list[Any]:
        """The time and name of each build of the metric, except those that it began with."""
        timelines = [
            one
            for key in self._keys.get((experiment, metric, ""), {}).values()
            if (one := self._snapshot.timelines.get(key))
        ]
        firsts: dict[str, int] = {}
        for name, minutes in (build for one in timelines for build in one.builds.items()):
            firsts[name] = min(minutes.first, firsts.get(name, minutes.first))
        began = min((one.minutes.first for one in timelines), default=0)
        return sorted([PANE_SECONDS * at, name] for name, at in firsts.items() if at > began)

    def _control_of(self, experiment: str) -> str:
        return self._controls.get(experiment) or self._config.control_of(experiment)

    def _records_of(self, kind: str, keys: Sequence[SeriesKey]) -> Iterator[Any]:
        for key in keys:
            for record in self._records[kind].get((key.experiment, key.metric, key.arm), ()):
                if tuple(record.segment.items()) == key.segment:
                    yield record

    def _longest_empty_window(self, keys: Sequence[SeriesKey], window: str) -> str | None:
        """Return the longest window in which none of these series has events, if any.

        It is None if `window` itself is empty, or if the report is incomplete.
        """
        busy = {
            record.window
            for kind in ("windows", "failure_rates")
            for record in self._records_of(kind, keys)
            if record.events
        }
        empty = [name for name in self.windows if name not in busy]
        return empty[-1] if empty and window not in empty and not self._report.incomplete else None

    def _split_arms(self, experiment: str, metric: str, segment: str) -> Iterator[ArmGroup]:
        """Split the arms into groups of up to `ARMS_SHOWN`. Each starts with the control."""
        arms = self._keys.get((experiment, metric, segment), {}).keys()
        control = arms & {self._control_of(experiment)}
        others, group_size = sorted(arms - control), ARMS_SHOWN - len(control)
        for start in range(0, max(len(others), len(control)), group_size):
            yield ArmGroup(
                experiment, metric, segment, (*control, *others[start : start + group_size])
            )

    def _distributions(self, keys: Sequence[SeriesKey], window: str) -> Iterator[list[Any]]:
        """Yield each series' distribution as [quantiles, estimates, lower bounds, upper bounds].

        The estimates and 95% intervals follow the same rules as the report. Quantiles too extreme
        for the number of events are left out.
        """
        series = {key: {window: self._snapshot.series[key][window]} for key in keys}
        levels = np.unique(np.round([*_DISTRIBUTION_QUANTILES, *self._config.quantiles], 12))
        table = EstimateTable(
            Snapshot(0.0, series, quality=self._snapshot.quality),
            levels.tolist(),
            self._config.resolution,
        )
        quantiles = table.quantiles
        numbers = np.stack([quantiles.estimate, quantiles.lower(), quantiles.upper()], axis=1)
        rows = {key: row for row, (key, _) in enumerate(table.window_keys)}
        for key in keys:
            supported = (1 - levels) * series[key][window].summary.events >= 0.5
            yield [levels[supported].tolist(), *to_rounded_lists(numbers[rows[key]][:, supported])]
