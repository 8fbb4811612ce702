"""The report of a release. It reads the noisy series and the settings, and nothing else.

A release is one look, so it has no sequential intervals. Its verdicts come from one-look intervals
at `alpha`, split over each experiment's tests.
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
from streamq.report.estimate_table import WindowKey, column, records
from streamq.report.experiment_health import SAMPLE_RATIO_ALPHA, clipping, warnings
from streamq.report.model import Comparison, Experiment, Objective, Report, Result, SampleRatio
from streamq.state.snapshot import ALL
from streamq.stats.effects import Effects, Interval
from streamq.stats.verdicts import judge_change, judge_objective

_WITHHELD = np.full((1, 1), np.nan)
_FAINT = 5
"""An empty series shows fewer users than this many noise scales, 997 times in 1,000."""


def noisy_report(series: Mapping[SeriesKey, NoisySeries], config: Config) -> Report:
    builder = _Builder(series, config)
    experiments = tuple(builder.experiments())
    invalid = {health.experiment for health in experiments if health.sample_ratio == "mismatch"}
    doubts = warnings(experiments, config, builder.plan)
    doubts = (doubt.replace("has no events", "is not in the release") for doubt in doubts)
    results = builder.results()
    return Report(
        accepted=sum(_count(one.events) for key, one in series.items() if not key.segment),
        warnings=(*doubts, *builder.gaps(), *clipping(results)),
        results=results,
        comparisons=builder.comparisons(invalid),
        objectives=builder.objectives(),
        experiments=experiments,
    )


class _Builder:
    def __init__(self, series: Mapping[SeriesKey, NoisySeries], config: Config) -> None:
        self._series, self._config = series, config
        keys = sorted(series, key=lambda k: (k.experiment, k.metric, k.segment, k.arm))
        self.plan = ComparisonPlan([WindowKey(key, ALL) for key in keys], config)
        self._quantiles = {
            (key, p): NoisyQuantile(series[key], p) for key in keys for p in config.quantiles
        }
        self._compared = [
            (place.key, p)
            for place in self.plan.compared
            for p in config.quantiles
            if self._control(place.key) in series
        ]
        tested = [key for key, _ in self._compared] + [goal.place.key for goal in self.plan.goals]
        self._tests = Counter(key.experiment for key in tested)

    def results(self) -> tuple[Result, ...]:
        keys = [key for key, _ in self._quantiles]
        quantiles = NoisyQuantiles.of(list(self._quantiles.values()))
        lower, upper = quantiles.lower(), quantiles.upper()
        bounded = np.isfinite(lower) & np.isfinite(upper) & ~quantiles.clipped
        return records(
            Result,
            _places(keys),
            quantiles.p,
            quantiles.estimate,
            quantiles.se,
            lower,
            upper,
            column([_count(self._series[key].events) for key in keys], int),
            column([_count(self._series[key].users) for key in keys], int),
            column(["nearest_rank"]),
            _WITHHELD,
            np.where(bounded, "ok", "insufficient_data"),
            _WITHHELD,
            quantiles.clipped,
        )

    def comparisons(self, invalid: set[str]) -> tuple[Comparison, ...]:
        config, keys = self._config, [key for key, _ in self._compared]
        arm = NoisyQuantiles.of([self._quantiles[test] for test in self._compared])
        control = NoisyQuantiles.of(
            [self._quantiles[self._control(key), p] for key, p in self._compared]
        )
        effects = Effects(arm, control)
        effect, lift = effects.intervals()
        verdicts = judge_change(
            *effects.intervals(self._z(keys)),
            min_effect=config.min_effect,
            tolerance=config.tolerance,
            higher_is_better=column([key.metric in config.higher_is_better for key in keys], bool),
            clipped=effects.clipped,
        )
        mismatched = column([key.experiment in invalid for key in keys], bool)
        return records(
            Comparison,
            _places(keys),
            arm.p,
            *(effects.effect, effects.effect_se, *effect),
            *(effects.lift, effects.lift_se, *lift),
            effects.p_value(),
            *(_WITHHELD, _WITHHELD),
            np.where(mismatched, "invalid", verdicts),
            column([self._control(key).arm for key in keys]),
        )

    def objectives(self) -> tuple[Objective, ...]:
        goals = self.plan.goals
        keys = [goal.place.key for goal in goals]
        quantiles = NoisyQuantiles.of(
            [NoisyQuantile(self._series[goal.place.key], goal.quantile) for goal in goals]
        )
        sides = column([goal.side for goal in goals])
        thresholds = column([goal.threshold for goal in goals], float)
        interval = Interval(quantiles.lower(self._z(keys)), quantiles.upper(self._z(keys)))
        return records(
            Objective,
            _places(keys),
            *(quantiles.p, sides, thresholds),
            quantiles.estimate,
            *[_WITHHELD] * 4,
            judge_objective(interval, thresholds, sides == "under", quantiles.clipped),
        )

    def experiments(self) -> Iterator[Experiment]:
        metrics = Counter(experiment for experiment, _ in self.plan.arms)
        for (experiment, metric), names in self.plan.arms.items():
            keys = (SeriesKey(experiment, metric, arm) for arm in names)
            arms = {key.arm: self._series[key] for key in keys if key in self._series}
            p_value = _split(arms, self._config.weights.get(experiment))
            status: SampleRatio = "unchecked"
            if p_value is not None:
                status = "mismatch" if p_value < SAMPLE_RATIO_ALPHA / metrics[experiment] else "ok"
            control = self.plan.control(experiment)
            users = {arm: _count(one.users) for arm, one in arms.items()}
            found = control if control in arms else None
            yield Experiment(experiment, metric, found, users, status, p_value, None)

    def gaps(self) -> Iterator[str]:
        """Why some quantiles have no estimate."""
        series = self._series.items()
        if faint := [key for key, one in series if one.users < _FAINT * one.scales.users]:
            yield (
                f"{len(faint)} of {len(series)} series, such as {faint[0]}, have too few users to "
                "tell from none. Check the experiment, metric and arm in any --public labels."
            )
        if hidden := Counter(p for (_, p), one in self._quantiles.items() if one.hidden):
            which = ", ".join(f"P{percentile(p)} in {hidden[p]}" for p in sorted(hidden))
            yield (
                f"The noise hides {which} of {len(series)} series. That takes more users, a larger "
                "epsilon, fewer metrics and segments, or bounds as in --bins log-linear:64:1:9000."
            )

    def _control(self, key: SeriesKey) -> SeriesKey:
        return key._replace(arm=self.plan.control(key.experiment))

    def _z(self, keys: Sequence[SeriesKey]) -> Floats:
        tests = column([self._tests[key.experiment] for key in keys], float)
        z: Floats = -ndtri(self._config.alpha / tests / 2)
        return z


def _split(arms: Mapping[str, NoisySeries], weights: Mapping[str, float] | None) -> float | None:
    """The p-value of the arm that is furthest from its share, times the number of arms."""
    if not weights or not weights.keys() <= arms.keys():
        return None
    shares = np.array(list(weights.values())) / sum(weights.values())
    users = np.array([arms[arm].users for arm in weights])
    noise = variance(next(iter(arms.values())).scales.users)
    spread = max(users.sum(), 0) * shares * (1 - shares)
    spread += noise * ((1 - shares) ** 2 + (len(shares) - 1) * shares**2)
    z = np.abs(users - shares * users.sum()) / np.sqrt(spread)
    # Laplace noise has heavier tails than the normal, so take whichever tail is the larger.
    tail = max(2 * ndtr(-z.max()), np.exp(-np.sqrt(2) * z.max()))
    return min(float(tail) * len(shares), 1.0)


def _places(keys: Sequence[SeriesKey]) -> list[WindowKey]:
    return [WindowKey(key, ALL) for key in keys]


def _count(noisy: float) -> int:
    return max(round(noisy), 0)
