"""Which questions a report asks, and how an experiment's false alarms are shared among them."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

import numpy as np

from streamq.arrays import Floats
from streamq.config import Config
from streamq.report.estimate_table import WindowKey, column
from streamq.state.snapshot import ALL, BASELINE
from streamq.stats.sequential import growing_z, rolling_z

_NO_ARM = "all"
"""The arm of events that name none."""


class Goal(NamedTuple):
    """An objective, applied to one place."""

    place: WindowKey
    quantile: float
    side: Literal["under", "over"]
    threshold: float


class ComparisonPlan:
    """The places to list, to compare with a control or a baseline, and to hold to an objective."""

    def __init__(self, places: Sequence[WindowKey], config: Config) -> None:
        self._config = config
        self.listed = [place for place in places if place.window != BASELINE]
        arms: dict[tuple[str, str], set[str]] = defaultdict(set)
        for key, _ in places:
            arms[key.experiment, key.metric].add(key.arm)
        self.arms = {metric: sorted(seen) for metric, seen in arms.items() if seen != {_NO_ARM}}
        """By experiment and metric, leaving out traffic that has no arms."""
        self.compared = [
            WindowKey(key, window)
            for key, window in self.listed
            if (key.experiment, key.metric) in self.arms and key.arm != self.control(key.experiment)
        ]
        self.baselined = [
            WindowKey(key, shortest)
            for key, window in places
            if window == BASELINE and config.baseline != "off"
            for shortest in config.windows[:1]
        ]
        self.goals = list(dict.fromkeys(self._goals()))
        tested = [*self.compared, *self.baselined] * len(config.quantiles)
        tested += [goal.place for goal in self.goals]
        self._tests = Counter((key.experiment, window == ALL) for key, window in tested)

    def control(self, experiment: str) -> str:
        return self._config.controls.get(experiment, self._config.control)

    def z(self, places: Sequence[WindowKey], size: Floats) -> Floats:
        """How sure each test must be, given its effective sample size."""
        config = self._config
        growing = column([window == ALL for _, window in places], bool)
        tests = column([self._tests[key.experiment, name == ALL] for key, name in places], float)
        return np.where(
            growing,
            growing_z(size, config.alpha / tests),
            rolling_z(config.interval, tests, config.alpha),
        )

    def _goals(self) -> Iterator[Goal]:
        for place in self.listed:
            for objective in self._config.objectives:
                if (
                    objective.experiment in (None, place.key.experiment)
                    and objective.metric in (None, place.key.metric)
                    and tuple(objective.segment.items()) == place.key.segment
                ):
                    if objective.under is not None:
                        yield Goal(place, objective.quantile, "under", objective.under)
                    if objective.over is not None:
                        yield Goal(place, objective.quantile, "over", objective.over)
