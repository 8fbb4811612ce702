"""Builds the report of a private release from the noisy series and the settings alone.

A release is made once, so it has no sequential intervals. Its verdicts come from fixed-sample
intervals, with `alpha` divided equally among each experiment's tests.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from scipy.special import ndtr, ndtri

from streamq.analysis.privacy.grouped_mechanism import NoisySeries
from streamq.analysis.privacy.noise import variance
from streamq.analysis.privacy.noisy_quantiles import NoisyQuantile, NoisyQuantiles
from streamq.arrays import Floats
from streamq.config import Config
from streamq.events import SeriesKey
from streamq.formatting import percentile
from streamq.report.comparison_plan import ComparisonPlan
from streamq.report.controls import Controls
from streamq.report.estimate_table import WindowKey, build_records, column
from streamq.report.experiment_health import (
    SAMPLE_RATIO_ALPHA,
)
from streamq.report.model import Comparison, Experiment, Objective, Report, Result, SampleRatio
from streamq.report.warnings import clipping_warnings, experiment_warnings
from streamq.state.snapshot import ALL
from streamq.stats.effects import Effects, Interval
from streamq.stats.verdicts import judge_change, judge_objective

_WITHHELD = np.full((1, 1), np.nan)
_MIN_USER_NOISE_SCALES = 5
"""An empty series' noisy user count is under this many noise scales 997 times in 1,000."""


def noisy_report(series: Mapping[SeriesKey, NoisySeries], config: Config) -> Report:
    builder = _NoisyReportBuilder(series, config)
    experiments = tuple(builder.experiments())
    invalid_experiments = {
        health.experiment for health in experiments if health.sample_ratio == "mismatch"
    }
    messages = experiment_warnings(experiments, config, builder.plan)
    messages = (message.replace("has no events", "is not in the release") for message in messages)
    results = builder.results()
    return Report(
        accepted=sum(
            _round_count(noisy.events) for key, noisy in series.items() if not key.segment
        ),
        warnings=(*messages, *builder.noise_warnings(), *clipping_warnings(results)),
        results=results,
        comparisons=builder.comparisons(invalid_experiments),
        objectives=builder.objectives(),
        experiments=experiments,
    )


class _NoisyReportBuilder:
    """Builds each kind of record in a private report."""

    def __init__(self, series: Mapping[SeriesKey, NoisySeries], config: Config) -> None:
        self._series, self._config = series, config
        keys = sorted(series, key=lambda k: (k.experiment, k.metric, k.segment, k.arm))
        self.plan = ComparisonPlan(
            [WindowKey(key, ALL) for key in keys], Controls(keys, config), config
        )
        self._quantiles = {
            (key, p): NoisyQuantile(series[key], p) for key in keys for p in config.quantiles
        }
        self._compared = [
            (window_key.key, p)
            for window_key in self.plan.compared
            for p in config.quantiles
            if self._control(window_key.key) in series
        ]
        tested = [key for key, _ in self._compared] + [
            test.window_key.key for test in self.plan.objective_tests
        ]
        self._test_counts = Counter(key.experiment for key in tested)

    def results(self) -> tuple[Result, ...]:
        keys = [key for key, _ in self._quantiles]
        quantiles = NoisyQuantiles.from_list(list(self._quantiles.values()))
        lower, upper = quantiles.lower(), quantiles.upper()
        bounded = np.isfinite(lower) & np.isfinite(upper) & ~quantiles.clipped
        return build_records(
            Result,
            _window_keys(keys),
            quantiles.p,
            quantiles.estimate,
            quantiles.se,
            lower,
            upper,
            column([_round_count(self._series[key].events) for key in keys], int),
            column([_round_count(self._series[key].users) for key in keys], int),
            column(["nearest_rank"]),
            _WITHHELD,
            np.where(bounded, "ok", "insufficient_data"),
            _WITHHELD,
            quantiles.clipped,
            _WITHHELD,
        )

    def comparisons(self, invalid_experiments: set[str]) -> tuple[Comparison, ...]:
        config, keys = self._config, [key for key, _ in self._compared]
        arm = NoisyQuantiles.from_list([self._quantiles[test] for test in self._compared])
        control = NoisyQuantiles.from_list(
            [self._quantiles[self._control(key), p] for key, p in self._compared]
        )
        effects = Effects(arm, control)
        effect, lift = effects.intervals()
        verdicts = judge_change(
            *effects.intervals(self._critical_z(keys)),
            min_effect=config.min_effect,
            tolerance=config.tolerance,
            higher_is_better=column([key.metric in config.higher_is_better for key in keys], bool),
            clipped=effects.clipped,
        )
        mismatched = column([key.experiment in invalid_experiments for key in keys], bool)
        return build_records(
            Comparison,
            _window_keys(keys),
            arm.p,
            *(effects.effect, effects.effect_se, *effect),
            *(effects.lift, effects.lift_se, *lift),
            effects.p_value(),
            *(_WITHHELD, _WITHHELD),
            np.where(mismatched, "invalid", verdicts),
            column([self._control(key).arm for key in keys]),
        )

    def objectives(self) -> tuple[Objective, ...]:
        tests = self.plan.objective_tests
        keys = [test.window_key.key for test in tests]
        quantiles = NoisyQuantiles.from_list(
            [NoisyQuantile(self._series[test.window_key.key], test.quantile) for test in tests]
        )
        sides = column([test.side for test in tests])
        thresholds = column([test.threshold for test in tests], float)
        interval = Interval(
            quantiles.lower(self._critical_z(keys)), quantiles.upper(self._critical_z(keys))
        )
        return build_records(
            Objective,
            _window_keys(keys),
            *(quantiles.p, sides, thresholds),
            quantiles.estimate,
            *[_WITHHELD] * 4,
            judge_objective(interval, thresholds, sides == "under", quantiles.clipped),
        )

    def experiments(self) -> Iterator[Experiment]:
        metric_counts = Counter(experiment for experiment, _ in self.plan.arms)
        for (experiment, metric), names in self.plan.arms.items():
            keys = (SeriesKey(experiment, metric, arm) for arm in names)
            arms = {key.arm: self._series[key] for key in keys if key in self._series}
            p_value = _sample_ratio_p_value(arms, self._config.weights.get(experiment))
            status: SampleRatio = "unchecked"
            if p_value is not None:
                status = (
                    "mismatch" if p_value < SAMPLE_RATIO_ALPHA / metric_counts[experiment] else "ok"
                )
            control = self.plan.controls.of(experiment)
            users = {arm: _round_count(noisy.users) for arm, noisy in arms.items()}
            found = control if control in arms else None
            yield Experiment(experiment, metric, found, users, status, p_value, None)

    def noise_warnings(self) -> Iterator[str]:
        """Yield warnings that explain why some quantiles have no estimate."""
        series = self._series.items()
        if too_small := [
            key
            for key, noisy in series
            if noisy.users < _MIN_USER_NOISE_SCALES * noisy.scales.users
        ]:
            yield (
                f"{len(too_small)} of {len(series)} series, such as {too_small[0]}, have too few "
                "users to tell from none. Check the experiment, metric and arm in any --public "
                "labels."
            )
        if hidden := Counter(p for (_, p), noisy in self._quantiles.items() if noisy.hidden):
            which = ", ".join(f"P{percentile(p)} in {hidden[p]}" for p in sorted(hidden))
            yield (
                f"The noise hides {which} of {len(series)} series. That takes more users, a larger "
                "epsilon, fewer metrics and segments, or bounds as in --bins log-linear:64:1:9000."
            )

    def _control(self, key: SeriesKey) -> SeriesKey:
        return self.plan.controls.reference(key)

    def _critical_z(self, keys: Sequence[SeriesKey]) -> Floats:
        tests = column([self._test_counts[key.experiment] for key in keys], float)
        z: Floats = -ndtri(self._config.alpha / tests / 2)
        return z


def _sample_ratio_p_value(
    arms: Mapping[str, NoisySeries], weights: Mapping[str, float] | None
) -> float | None:
    """Return the p-value of the arm furthest from its expected share, Bonferroni-corrected."""
    if not weights or not weights.keys() <= arms.keys():
        return None
    shares = np.array(list(weights.values())) / sum(weights.values())
    users = np.array([arms[arm].users for arm in weights])
    noise = variance(next(iter(arms.values())).scales.users)
    variances = max(users.sum(), 0) * shares * (1 - shares)
    variances += noise * ((1 - shares) ** 2 + (len(shares) - 1) * shares**2)
    z = np.abs(users - shares * users.sum()) / np.sqrt(variances)
    # Laplace noise has heavier tails than the normal, so take whichever tail is the larger.
    tail = max(2 * ndtr(-z.max()), np.exp(-np.sqrt(2) * z.max()))
    return min(float(tail) * len(shares), 1.0)


def _window_keys(keys: Sequence[SeriesKey]) -> list[WindowKey]:
    return [WindowKey(key, ALL) for key in keys]


def _round_count(noisy: float) -> int:
    return max(round(noisy), 0)
