"""What is judged against its own history: each series, except that builds are judged together.

A build is an arm for only days or hours. The service that they all serve has the long history.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from streamq.arrays import Bools, Floats
from streamq.config import Config
from streamq.config.state import PANE_SECONDS, panes_in
from streamq.events import NO_ARM, SeriesKey
from streamq.report.incident_model import Incident
from streamq.report.model import FailureRate, Report, series_of
from streamq.state.history import History
from streamq.state.snapshot import ALL, Snapshot
from streamq.stats.clustering import clustering_at
from streamq.stats.normal import Normal
from streamq.stats.period_histograms import PeriodHistograms, Signals
from streamq.stats.summary_batch import SummaryBatch

_CHANCE_PER_SPAN = 0.002
"""That one span of the only series looks slow, where it is slower by just the margin."""
_QUIET_EVENTS = 1000
_QUIET_DESIGN_EFFECT = 5.0
_MIN_FAILURE_OFFSET = 1e-4
_MIN_NEWEST_SECONDS = 20


def subject_of(key: SeriesKey, snapshot: Snapshot) -> SeriesKey:
    timeline = snapshot.timelines.get(key.overall)
    return key._replace(arm=NO_ARM) if timeline and key.arm in timeline.builds else key


class Subjects:
    """The subjects of one snapshot, and how to read their histories."""

    def __init__(self, snapshot: Snapshot, report: Report, config: Config) -> None:
        self.snapshot, self.report, self.config = snapshot, report, config
        self.members: dict[SeriesKey, list[SeriesKey]] = defaultdict(list)
        for key in snapshot.histories:
            self.members[subject_of(key, snapshot) if config.build else key].append(key)
        self.margin = math.log1p(config.baseline_margin)
        self.end = int((snapshot.now - _MIN_NEWEST_SECONDS) // PANE_SECONDS) + 1
        """The minute from which spans are counted back. One that has only just begun is no span."""

    def histograms(self, keys: Sequence[SeriesKey]) -> PeriodHistograms:
        histories = (self.snapshot.histories[key] for key in keys)
        return History.merge(histories).histograms(self.snapshot.now)

    def events_of(self, subject: SeriesKey) -> int:
        windows = (self.snapshot.series[key][ALL] for key in self.members[subject])
        return sum(one.summary.events + one.failures for one in windows)

    def normal(self, subject: SeriesKey, incidents: Sequence[Incident]) -> Normal:
        members = self.members[subject]
        history = self.histograms(members)
        history = history.without(_overlapping(history, self._warm_ups(members)))
        baseline = panes_in("1h" if self.config.baseline == "off" else self.config.baseline)
        abnormal = _overlapping(history, _abnormal_times(incidents))
        return Normal(history, abnormal, self.signals(members, self.config.quantiles), baseline)

    def signals(self, members: Sequence[SeriesKey], quantiles: Sequence[float]) -> Signals:
        config, levels = self.config, np.array(quantiles)
        shortest = config.windows[0] if config.windows else ALL
        key = max(members, key=lambda one: self.snapshot.series[one][shortest].summary.events)
        design_effects = self._design_effects(key, levels)
        rate = self._failure_rates.get(key)
        of_failures = design_effects.max()
        if rate and rate.se and rate.rate:
            of_failures = max(rate.se**2 * rate.events / (rate.rate * (1 - rate.rate)), 1)
        return Signals(
            levels,
            key.metric in config.higher_is_better,
            max(config.failure_tolerance / max(config.baseline_margin, 0.01), _MIN_FAILURE_OFFSET),
            np.append(design_effects, of_failures),
            z=-float(ndtri(_CHANCE_PER_SPAN / math.sqrt(len(self.members)))),
        )

    @np.errstate(all="ignore")
    def _design_effects(self, key: SeriesKey, quantiles: Floats) -> Floats:
        """Those of the shortest window that has enough events, against the series' own past.

        Users who are always there move both alike. So the clustering counts only as far as the
        window's events are concentrated in fewer users than those of `all` are. A quiet window
        tells little, so it is taken to cluster at least as `all` does, up to a limit.
        """
        windows = self.snapshot.series[key]
        rolling = [windows[name] for name in self.config.windows] or [windows[ALL]]
        recent = next((one for one in rolling if one.summary.events >= _QUIET_EVENTS), rolling[-1])
        both = recent, windows[ALL]
        batch = SummaryBatch(*zip(*((w.summary, w.low, w.high) for w in both), strict=True))
        size = clustering_at(batch, quantiles + np.zeros_like(batch.events))[1]
        own, overall = np.nan_to_num(batch.events / size, nan=1, posinf=1)
        concentration = (batch.squares / batch.events**2)[:, 0]
        passing = np.nan_to_num(np.clip(1 - concentration[1] / concentration[0], 0, 1))
        quiet = recent.summary.events < _QUIET_EVENTS or recent is not rolling[0]
        least = np.minimum(overall, _QUIET_DESIGN_EFFECT) if quiet else 1
        if not recent.summary.events:
            return np.asarray(overall)
        return np.asarray(np.maximum(1 + (own - 1) * passing, least))

    @cached_property
    def _failure_rates(self) -> dict[SeriesKey, FailureRate]:
        """That of each series' shortest window with any failures."""
        rates = [one for one in self.report.failure_rates if one.failures]
        return {series_of(one): one for one in sorted(rates, key=lambda one: -one.events)}

    def _warm_ups(self, members: Sequence[SeriesKey]) -> list[tuple[float, float]]:
        """The first moments of the members' runs. Those of hosts never reach the history."""
        if not (seconds := self.config.warm_up) or self.config.host:
            return []
        arms = {(key.experiment, key.arm) for key in members}
        starts = [d.started for d in self.report.decisions if (d.experiment, d.arm) in arms]
        return [(start, start + seconds + PANE_SECONDS) for start in starts]


def _abnormal_times(incidents: Sequence[Incident]) -> list[tuple[float, float]]:
    """Regressions are no reference. Once one is the new normal, all that came before it is none."""
    return [
        (0, one.onset) if one.end_reason == "new_normal" else (one.onset, one.ended or math.inf)
        for one in incidents
        if one.kind == "regression" or one.ended is None
    ]


def _overlapping(history: PeriodHistograms, times: Sequence[tuple[float, float]]) -> Bools:
    edges, found = history.edges * PANE_SECONDS, np.zeros(len(history), np.bool_)
    for start, end in times:
        found |= (edges[1:] > start) & (edges[:-1] < end)
    return found
