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
from streamq.stats.sequential import growing_z, one_look_z, rolling_z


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

    def __init__(
        self, window_keys: Sequence[WindowKey], controls: Controls, config: Config
    ) -> None:
        self._config = config
        self.listed = [window_key for window_key in window_keys if window_key.window != BASELINE]
        self.controls = controls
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
        tested += self.compared if config.failure else []
        self._test_counts = Counter(map(self._budget_of, tested))

    def critical_z(self, window_keys: Sequence[WindowKey], size: Floats) -> Floats:
        """Return the sequential critical value of each test, given its effective sample size.

        An experiment's tests on the window `all` share one false alarm budget equally, and its
        tests on rolling windows share another. With `one_look`, each budget is `alpha`.
        """
        config = self._config
        tests = column([self._test_counts[self._budget_of(one)] for one in window_keys], float)
        if config.one_look:
            return one_look_z(config.alpha / tests)
        return np.where(
            column([window == ALL for _, window in window_keys], bool),
            growing_z(size, config.alpha / tests),
            rolling_z(config.interval, tests, config.alpha),
        )

    def promotion_z(self, size: Floats) -> Floats:
        """The critical value at which an arm is shown to be within tolerance.

        A wrong promotion needs every test to pass, each on one side, so `alpha` is not split.
        """
        alpha = min(2 * self._config.alpha, 0.5)
        return one_look_z(alpha + 0 * size) if self._config.one_look else growing_z(size, alpha)

    def _budget_of(self, window_key: WindowKey) -> tuple[str, str, bool]:
        """Where builds are the arms, each is a rollout of its own."""
        key, window = window_key
        return key.experiment, key.arm if self.controls.is_build(key) else "", window == ALL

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
