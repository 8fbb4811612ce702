"""A second opinion on a report: whole users' histograms, resampled."""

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
from streamq.report.model import Comparison, Report, Result
from streamq.state.shard import Shard
from streamq.state.snapshot import ALL
from streamq.stats.cluster_bootstrap import (
    Draws,
    lift_draws,
    percentile_interval,
    resample_quantiles,
)

RESAMPLES = 2000
_ALPHA = 0.05


@dataclass(frozen=True, slots=True)
class BootstrapCheck:
    """A figure from the window `all` of a report, and the bootstrap's beside it.

    Both intervals are 95%, for one look. Whatever is unknown or unbounded is None.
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
    """A resample never holds a value beyond the data, so where the report's interval has an
    unbounded end the bootstrap's would be false comfort, and is None too."""

    def to_dict(self) -> dict[str, Any]:
        """A plain dictionary that makes strict JSON."""
        return asdict(self)


def bootstrap(
    data: Data,
    *,
    resamples: int = RESAMPLES,
    seed: int = 0,
    config: Path | None = None,
    **settings: Any,
) -> tuple[BootstrapCheck, ...]:
    """What `streamq analyze --check bootstrap` adds to the report.

    `data`, `config` and `settings` are as in `streamq.analyze`.
    """
    resolved = load_config(config, {}, settings)
    counted = aggregate_data(data, resolved)
    report = build_report(counted.snapshot(), resolved)
    return check_bootstrap(counted.shard, report, resolved, resamples=resamples, seed=seed)


def generator(resamples: int, seed: int) -> np.random.Generator:
    """The random source of a bootstrap, once its settings are found to be sound."""
    if not 100 <= resamples <= 1_000_000:
        raise ConfigError(f"resamples: should be from 100 to 1,000,000; got {resamples}.")
    if seed < 0:
        raise ConfigError(f"seed: should be zero or more; got {seed}.")
    return np.random.default_rng(seed)


def check_bootstrap(
    shard: Shard, report: Report, config: Config, *, resamples: int = RESAMPLES, seed: int = 0
) -> tuple[BootstrapCheck, ...]:
    """Check each quantile and lift of `report`, which was built from `shard` with `config`."""
    rng = generator(resamples, seed)

    @cache
    def draws(key: SeriesKey) -> dict[float, Draws]:
        cells, levels = shard.cells(key), config.quantiles
        if len(cells.users) < 2 and not config.no_user:
            return {}
        found = resample_quantiles(
            cells, config.layout, levels, resamples, rng, independent=config.no_user
        )
        return dict(zip(levels, found, strict=True))

    results = [result for result in report.results if result.window == ALL and result.events]
    listed = {_key(result) for result in results}
    checks = []
    for one in results:
        reported = one.estimate, one.se, one.lower, one.upper
        checks.append(_check(one, "quantile", reported, draws(_key(one)).get(one.quantile)))
    for change in report.comparisons:
        keys = _key(change), _key(change)._replace(arm=change.control)
        if change.window == ALL and listed.issuperset(keys):
            arm, control = (draws(key).get(change.quantile) for key in keys)
            lifts = lift_draws(arm, control) if arm and control else None
            reported = change.lift, change.lift_se, change.lift_lower, change.lift_upper
            checks.append(_check(change, "lift", reported, lifts))
    return tuple(checks)


def _key(record: Result | Comparison) -> SeriesKey:
    return SeriesKey(record.experiment, record.metric, record.arm, tuple(record.segment.items()))


def _check(
    record: Result | Comparison,
    statistic: Literal["quantile", "lift"],
    reported: Sequence[float | None],
    draws: Draws | None,
) -> BootstrapCheck:
    estimate, se, lower, upper = reported
    spread = low = high = None
    if draws:
        with np.errstate(invalid="ignore"):
            figures = float(draws.value.std(ddof=1)), *percentile_interval(draws, _ALPHA)
        spread, low, high = (
            figure if math.isfinite(figure) and beside is not None else None
            for figure, beside in zip(figures, (estimate, lower, upper), strict=True)
        )
    labels = record.experiment, record.metric, record.arm, record.segment, record.quantile
    return BootstrapCheck(*labels, statistic, estimate, se, lower, upper, spread, low, high)
