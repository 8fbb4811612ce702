"""A report cut into slices, each of which is one screen: a window of a few arms of one metric."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from streamq.config import Config
from streamq.events import SeriesKey
from streamq.export.page.history import HistoryPoint, shortened, traces
from streamq.report.estimate_table import EstimateTable
from streamq.report.model import Report
from streamq.state.snapshot import ALL, BASELINE, Snapshot

ARMS_SHOWN = 6
"""More cannot be told apart on one chart, so further arms go to further slices."""

_KINDS = ("results", "comparisons", "baselines", "objectives", "windows")
_BODY = (0.01, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.75, 0.8, 0.85)
_LEVELS = np.array([*_BODY, *(1 - np.logspace(-1, -5, 41))])


class Subject(NamedTuple):
    """A slice, but for its window. `segment` is `field=value`, or empty for the overall series."""

    experiment: str
    metric: str
    segment: str
    arms: tuple[str, ...]


def segment_name(pairs: Any) -> str:
    return "".join(f"{field}={value}" for field, value in pairs)


class Slices:
    def __init__(
        self, report: Report, snapshot: Snapshot, frames: Sequence[HistoryPoint], config: Config
    ) -> None:
        self._report = report
        self._snapshot = snapshot
        self._frames = frames
        self._config = config
        self._keys: dict[tuple[str, str, str], dict[str, SeriesKey]] = defaultdict(dict)
        for key in snapshot.series:
            self._keys[key.experiment, key.metric, segment_name(key.segment)][key.arm] = key
        self._records: dict[str, dict[tuple[str, str, str], list[Any]]] = {}
        for kind in _KINDS:
            by_name = self._records[kind] = defaultdict(list)
            for record in getattr(report, kind):
                by_name[record.experiment, record.metric, record.arm].append(record)
        self._experiments = {(one.experiment, one.metric): one for one in report.experiments}
        some = next(iter(snapshot.series.values()), {})
        self.windows = [name for name in some if name not in (ALL, BASELINE)] + [ALL]

    def subjects(self) -> list[Subject]:
        return [subject for name in sorted(self._keys) for subject in self._subjects(*name)]

    def find(self, experiment: str, metric: str, segment: str, arm: str) -> Subject | None:
        return next((s for s in self._subjects(experiment, metric, segment) if arm in s.arms), None)

    def slice(self, subject: Subject, window: str, history_of: str) -> dict[str, Any]:
        """`history_of` is the window whose frames are drawn."""
        experiment, metric, segment, arms = subject
        keys = [self._keys[experiment, metric, segment][arm] for arm in arms]
        records: dict[str, Any] = {
            kind: tuple(
                record
                for key in keys
                for record in by_name.get((experiment, metric, key.arm), ())
                if record.window == window and tuple(record.segment.items()) == key.segment
            )
            for kind, by_name in self._records.items()
        }
        health = self._experiments.get((experiment, metric))
        rows = Report(**records, experiments=(health,) if health else ()).to_dict()
        return {kind: rows[kind] for kind in (*_KINDS, "experiments")} | {
            "window": window,
            "control": self._control(experiment),
            "incomplete": self._report.incomplete,
            "idle": self._idle(keys, window),
            "higher_is_better": metric in self._config.higher_is_better,
            "times": [frame.time for frame in self._frames],
            "partial": [frame.incomplete for frame in self._frames],
            "arms": [
                {"name": key.arm, "distribution": curve, **traces(self._frames, key, history_of)}
                for key, curve in zip(keys, self._distributions(keys, window), strict=True)
            ],
        }

    def _idle(self, keys: Sequence[SeriesKey], window: str) -> str | None:
        """The longest window short of this one that has no events, if there is one."""
        views = [self._snapshot.series[key] for key in keys]
        empty = [w for w in self.windows if not any(view[w].summary.events for view in views)]
        return empty[-1] if empty and window not in empty and not self._report.incomplete else None

    def _control(self, experiment: str) -> str:
        return self._config.controls.get(experiment, self._config.control)

    def _subjects(self, experiment: str, metric: str, segment: str) -> Iterator[Subject]:
        """The control is the first arm of each."""
        arms = self._keys.get((experiment, metric, segment), {}).keys()
        control = arms & {self._control(experiment)}
        others, room = sorted(arms - control), ARMS_SHOWN - len(control)
        for start in range(0, max(len(others), len(control)), room):
            yield Subject(experiment, metric, segment, (*control, *others[start : start + room]))

    def _distributions(self, keys: Sequence[SeriesKey], window: str) -> Iterator[list[Any]]:
        """Quantiles, estimates and 95% intervals by the report's rules, as far as the events go."""
        series = {key: {window: self._snapshot.series[key][window]} for key in keys}
        levels = np.unique(np.round([*_LEVELS, *self._config.quantiles], 12))
        table = EstimateTable(Snapshot(0.0, series), levels.tolist())
        quantiles = table.quantiles
        numbers = np.stack([quantiles.estimate, quantiles.lower(), quantiles.upper()], axis=1)
        rows = {key: row for row, (key, _) in enumerate(table.window_keys)}
        for key in keys:
            reached = (1 - levels) * series[key][window].summary.events >= 0.5
            yield [levels[reached].tolist(), *shortened(numbers[rows[key]][:, reached])]
