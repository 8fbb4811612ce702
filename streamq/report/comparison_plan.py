"""Decides which tests a report makes, and how they share an experiment's false alarm budget."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

import numpy as np

from streamq.arrays import Floats
from streamq.config import Config
from streamq.events import NO_ARM
from streamq.report.controls import Controls
from streamq.report.estimate_table import WindowKey, column
from streamq.state.snapshot import ALL, BASELINE
from streamq.stats.sequential import growing_z, rolling_z


class ObjectiveTest(NamedTuple):
    """One threshold of a configured objective, applied to one window of one series."""

    window_key: WindowKey
    quantile: float
    side: Literal["under", "over"]
    threshold: float


class ComparisonPlan:
    """Which windows a report lists, and which tests it makes on them.

    Attributes:
        listed: The windows that appear in the report, which is all except the baseline windows.
        arms: The sorted arm names of each (experiment, metric). Events with no arm are left out.
        controls: The control of each experiment.
        compared: The windows to compare with the same window of the control arm.
        with_baseline: The windows to compare with the baseline window of their own series.
        objective_tests: The thresholds to check, each with its window.
    """

    def __init__(self, window_keys: Sequence[WindowKey], config: Config) -> None:
        self._config = config
        self.listed = [window_key for window_key in window_keys if window_key.window != BASELINE]
        self.controls = controls = Controls((key for key, _ in window_keys), config)
        arms: dict[tuple[str, str], set[str]] = defaultdict(set)
        for key, _ in window_keys:
            if controls.is_arm(key):
                arms[key.experiment, key.metric].add(key.arm)
        self.arms = {metric: sorted(seen) for metric, seen in arms.items() if seen != {NO_ARM}}
        self.compared = [listed for listed in self.listed if controls.is_compared(listed.key)]
        self.with_baseline = [
            WindowKey(key, shortest)
            for key, window in window_keys
            if window == BASELINE and config.baseline != "off"
            for shortest in config.windows[:1]
        ]
        self.objective_tests = list(dict.fromkeys(self._match_objectives()))
        tested = [*self.compared, *self.with_baseline] * len(config.quantiles)
        tested += [test.window_key for test in self.objective_tests]
        self._test_counts = Counter((key.experiment, window == ALL) for key, window in tested)

    def critical_z(self, window_keys: Sequence[WindowKey], size: Floats) -> Floats:
        """Return the sequential critical value of each test, given its effective sample size.

        An experiment's tests on the window `all` share one false alarm budget equally, and its
        tests on rolling windows share another.
        """
        config = self._config
        cumulative = column([window == ALL for _, window in window_keys], bool)
        tests = column(
            [self._test_counts[key.experiment, name == ALL] for key, name in window_keys], float
        )
        return np.where(
            cumulative,
            growing_z(size, config.alpha / tests),
            rolling_z(config.interval, tests, config.alpha),
        )

    def _match_objectives(self) -> Iterator[ObjectiveTest]:
        for window_key in self.listed:
            for objective in self._config.objectives:
                if objective.applies_to(window_key.key):
                    if objective.under is not None:
                        yield ObjectiveTest(
                            window_key, objective.quantile, "under", objective.under
                        )
                    if objective.over is not None:
                        yield ObjectiveTest(window_key, objective.quantile, "over", objective.over)
