"""`streamq.bootstrap`: checks a report's intervals by resampling users with all their events."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from functools import cache
from typing import Any, Literal

import numpy as np

from streamq.analysis.analyze import Data, Path, aggregate_data
from streamq.config import Config
from streamq.config.load import load_config
from streamq.errors import ConfigError
from streamq.events import SeriesKey
from streamq.report.build import build_report
from streamq.report.model import Comparison, Report, Result, series_of
from streamq.state.shard import Shard
from streamq.state.snapshot import ALL
from streamq.stats.cluster_bootstrap import (
    Draws,
    lift_draws,
    percentile_interval,
    resample_quantiles,
)

DEFAULT_RESAMPLES = 2000
_ALPHA = 0.05


@dataclass(frozen=True, slots=True)
class BootstrapCheck:
    """A quantile or lift from the window `all` of a report, next to the bootstrap's result.

    Both intervals are fixed-sample 95% intervals. A number that is unknown or unbounded is None. A
    resample never contains a value beyond the data, so where the report's interval has an unbounded
    end, the bootstrap's end would be misleading and is None too.

    Attributes:
        experiment: The name of the experiment.
        metric: The name of the metric.
        arm: The name of the arm.
        segment: The segment's field and value, or an empty mapping for the overall series.
        quantile: Which quantile is checked, such as 0.95.
        statistic: Whether the numbers are for the `quantile` itself or its `lift` over the control.
        estimate: The report's estimate.
        se: The report's standard error.
        lower: The lower end of the report's interval.
        upper: The upper end of the report's interval.
        bootstrap_se: The standard deviation of the resampled estimates.
        bootstrap_lower: The lower end of the bootstrap percentile interval.
        bootstrap_upper: The upper end of the bootstrap percentile interval.
    """

    experiment: str
    metric: str
    arm: str
    segment: Mapping[str, str] = field(hash=False)
    quantile: float
    statistic: Literal["quantile", "lift"]
    estimate: float | None
    se: float | None
    lower: float | None
    upper: float | None
    bootstrap_se: float | None
    bootstrap_lower: float | None
    bootstrap_upper: float | None

    def to_dict(self) -> dict[str, Any]:
        """Return the check as a plain dictionary that serializes to strict JSON."""
        return asdict(self)


def bootstrap(
    data: Data,
    *,
    resamples: int = DEFAULT_RESAMPLES,
    seed: int = 0,
    config: Path | None = None,
    **settings: Any,
) -> tuple[BootstrapCheck, ...]:
    """Check each quantile and lift by bootstrap, as `streamq analyze --check bootstrap` does.

    Args:
        data: A data frame, a mapping of column names to arrays, or one or more paths.
        resamples: How many times to resample the users, from 100 to 1,000,000.
        seed: The seed of the resampling. It must not be negative.
        config: The path of a TOML file of settings.
        **settings: Config keys, as in `streamq.analyze`. They override those in `config`.

    Returns:
        A check for each quantile of each series, followed by one for each lift.

    Raises:
        ConfigError: An argument or setting is invalid, or a column is missing.
        StreamqError: The input cannot be read.
    """
    resolved = load_config(config, {}, settings)
    aggregated = aggregate_data(data, resolved)
    report = build_report(aggregated.snapshot(), resolved)
    return check_bootstrap(aggregated.shard, report, resolved, resamples=resamples, seed=seed)


def bootstrap_rng(resamples: int, seed: int) -> np.random.Generator:
    """Validate a bootstrap's arguments, and return its seeded random generator."""
    if not 100 <= resamples <= 1_000_000:
        raise ConfigError(f"resamples: should be from 100 to 1,000,000; got {resamples}.")
    if seed < 0:
        raise ConfigError(f"seed: should be zero or more; got {seed}.")
    return np.random.default_rng(seed)


def check_bootstrap(
    shard: Shard,
    report: Report,
    config: Config,
    *,
    resamples: int = DEFAULT_RESAMPLES,
    seed: int = 0,
) -> tuple[BootstrapCheck, ...]:
    """Check each quantile and lift of `report`, which was built from `shard` with `config`."""
    rng = bootstrap_rng(resamples, seed)

    @cache
    def draws(key: SeriesKey) -> dict[float, Draws]:
        cells, levels = shard.cells(key), config.quantiles
        if len(cells.users) < 2 and not config.independent:
            return {}
        resampled = resample_quantiles(
            cells, config.layout, levels, resamples, rng, independent=config.independent
        )
        return dict(zip(levels, resampled, strict=True))

    results = [result for result in report.results if result.window == ALL and result.events]
    nonempty = {series_of(result) for result in results}
    checks = []
    for result in results:
        reported = result.estimate, result.se, result.lower, result.upper
        checks.append(
            _build_check(
                result, "quantile", reported, draws(series_of(result)).get(result.quantile)
            )
        )
    for change in report.comparisons:
        keys = series_of(change), series_of(change)._replace(arm=change.control)
        if change.window == ALL and nonempty.issuperset(keys):
            arm, control = (draws(key).get(change.quantile) for key in keys)
            lifts = lift_draws(arm, control) if arm and control else None
            reported = change.lift, change.lift_se, change.lift_lower, change.lift_upper
            checks.append(_build_check(change, "lift", reported, lifts))
    return tuple(checks)


def _build_check(
    record: Result | Comparison,
    statistic: Literal["quantile", "lift"],
    reported: Sequence[float | None],
    draws: Draws | None,
) -> BootstrapCheck:
    estimate, se, lower, upper = reported
    bootstrap_se = bootstrap_lower = bootstrap_upper = None
    if draws:
        with np.errstate(invalid="ignore"):
            statistics = float(draws.value.std(ddof=1)), *percentile_interval(draws, _ALPHA)
        bootstrap_se, bootstrap_lower, bootstrap_upper = (
            value if math.isfinite(value) and reported_value is not None else None
            for value, reported_value in zip(statistics, (estimate, lower, upper), strict=True)
        )
    labels = record.experiment, record.metric, record.arm, record.segment, record.quantile
    return BootstrapCheck(
        *labels,
        statistic,
        estimate,
        se,
        lower,
        upper,
        bootstrap_se,
        bootstrap_lower,
        bootstrap_upper,
    )
