"""Builds the charts of an hour to a week from the series' stored histories."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from streamq.arrays import Floats
from streamq.config.state import PANE_SECONDS
from streamq.events import SeriesKey
from streamq.export.page.points import to_rounded_lists
from streamq.report.incidents.subjects import Subjects, subject_of
from streamq.report.model import series_of
from streamq.stats.rank_bounds import Z95

RANGES = {"1h": (60, 1), "4h": (240, 5), "1d": (1440, 15), "7d": (10_080, 60)}
"""The minutes that each covers, and those of one point. The history is that fine for that long."""


class StoredCharts:
    """Arrays have the axes signal, then (estimate, lower, upper), then time."""

    def __init__(self, subjects: Subjects, name: str) -> None:
        minutes, self._step = RANGES[name]
        self._subjects, self._config = subjects, subjects.config
        last = int(subjects.snapshot.now // PANE_SECONDS) // self._step * self._step
        self._starts = np.arange(last - minutes + self._step, last + 1, self._step)

    def charts(self, keys: Sequence[SeriesKey], controls: Mapping[str, str]) -> dict[str, Any]:
        """The parts of a slice that are over time. `controls` has that of each compared arm."""
        values = {key.arm: self._values(key) for key in keys}
        middles = np.minimum(
            (self._starts + self._step / 2) * PANE_SECONDS, self._subjects.snapshot.now
        )
        return {
            "step": self._step * PANE_SECONDS,
            "times": middles.tolist(),
            "partial": [False] * len(middles),
            "normal": self._normal(subject_of(keys[0], self._subjects.snapshot)),
            "arms": [
                self._lines(
                    values[key.arm],
                    key._replace(arm=controls[key.arm]) if key.arm in controls else None,
                )
                for key in keys
            ],
        }

    @np.errstate(all="ignore")
    def _lines(self, own: Floats, control: SeriesKey | None) -> dict[str, Any]:
        lines = {"levels": own[:-1], "failure_rates": own[-1:]}
        if control:
            other = self._values(control)
            lines["lifts"] = np.expm1(_difference(np.log(own[:-1]), np.log(other[:-1])))
            lines["failure_effects"] = _difference(own[-1:], other[-1:])
        kinds = "levels", "lifts", "failure_rates", "failure_effects"
        shown = {kind for kind in lines if self._config.failure or not kind.startswith("failure")}
        return {kind: to_rounded_lists(lines[kind]) if kind in shown else [] for kind in kinds}

    @np.errstate(all="ignore")
    def _values(self, key: SeriesKey) -> Floats:
        quantiles = self._config.quantiles
        if key not in self._subjects.snapshot.histories:
            return np.full((len(quantiles) + 1, 3, len(self._starts)), np.nan)
        history = self._subjects.histograms([key])
        signals = self._subjects.signals([key], quantiles)._replace(z=Z95, higher_is_better=False)
        spans = history.after(self._starts), history.after(self._starts + self._step)
        level, below, above, _ = history.levels(*spans, signals)
        levels = np.stack([level, level - below, level + above])
        return np.where(np.isfinite(levels), signals.shown(levels), np.nan).transpose(2, 0, 1)

    def _normal(self, subject: SeriesKey) -> Any:
        subjects = self._subjects
        if subject not in subjects.members or self._config.baseline == "off":
            return []
        incidents = [one for one in subjects.report.incidents if series_of(one) == subject]
        normal = subjects.normal(subject, incidents)
        first, stop = map(normal.history.after, (self._starts, self._starts + self._step))
        onsets = [int(one.onset // PANE_SECONDS) for one in incidents if one.ended is None]
        until = np.minimum(first, normal.history.containing(onsets[0])) if onsets else first
        levels = normal.range(first, stop, until, subjects.margin)
        values = np.where(np.isfinite(levels), normal.signals.shown(levels), np.nan)
        values[1:] = np.sort(values[1:], axis=0)
        return to_rounded_lists(values.transpose(2, 0, 1))


def _difference(one: Floats, other: Floats) -> Floats:
    """`one` minus `other`, with the distances to their bounds added in quadrature."""
    middle = one[:, 0] - other[:, 0]
    below = np.hypot(one[:, 0] - one[:, 1], other[:, 2] - other[:, 0])
    above = np.hypot(one[:, 2] - one[:, 0], other[:, 0] - other[:, 1])
    return np.stack([middle, middle - below, middle + above], axis=1)
