"""`streamq.ratio`: ratio metrics, such as mean latency or errors per request, by seven methods."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from streamq.analysis.analyze import Data, Path, decode_data
from streamq.analysis.bootstrap import DEFAULT_RESAMPLES, bootstrap_rng
from streamq.analysis.events_by_series import by_series
from streamq.analysis.ratio_model import RatioComparison, RatioReport, RatioResult
from streamq.analysis.ratio_totals import UserTotals, total_by_user
from streamq.config import Config
from streamq.config.load import load_config
from streamq.errors import StreamqError
from streamq.events import SeriesKey
from streamq.ingest.decoded import Decoded
from streamq.report.controls import Controls
from streamq.stats.ratio import RatioInterval, delta, fieller, jackknife, lift, ratio_of_totals
from streamq.stats.ratio_bootstrap import bootstraps

METHODS = ("delta", "fieller", "jackknife", "standard", "percentile", "bca", "bayesian")

_ALPHA = 0.05
_FEW_USERS = 30

_IntervalsByMethod = Mapping[str, RatioInterval]


def ratio(
    data: Data,
    *,
    denominator: str | None = None,
    resamples: int = DEFAULT_RESAMPLES,
    seed: int = 0,
    config: Path | None = None,
    **settings: Any,
) -> RatioReport:
    """Estimate each arm's total value per event or per `denominator`, as `streamq ratio` does.

    Args:
        data: A data frame, a mapping of column names to arrays, or one or more paths.
        denominator: A numeric field whose total divides the total value. The default is to divide
            by the number of events.
        resamples: The number of resamples in each bootstrap, from 100 to 1,000,000.
        seed: The seed of the bootstraps. It must not be negative.
        config: The path of a TOML file of settings.
        **settings: Config keys, as in `streamq.analyze`. They override those in `config`.

    Returns:
        Each series' ratio and its lift over the control, with intervals by seven methods.

    Raises:
        ConfigError: An argument or setting is invalid, or a column is missing.
        StreamqError: The input cannot be read, or no series has a nonzero denominator.
    """
    resolved = with_denominator(load_config(config, {}, settings), denominator)
    return estimate_ratios(decode_data(data, resolved), resolved, resamples=resamples, seed=seed)


def with_denominator(config: Config, denominator: str | None) -> Config:
    """Return a copy of `config` that decodes the denominator as the only covariate."""
    return config.model_copy(update={"covariates": (denominator,) if denominator else ()})


def estimate_ratios(
    batches: Iterable[Decoded], config: Config, *, resamples: int = DEFAULT_RESAMPLES, seed: int = 0
) -> RatioReport:
    """Build the report. `batches` must be decoded with a `config` from `with_denominator`."""
    rng = bootstrap_rng(resamples, seed)
    denominator = next(iter(config.covariates), None)
    rejected: Counter[str] = Counter()
    series = by_series(batches, config, rejected)
    totals = total_by_user(series, denominator, independent=config.independent)
    intervals = {
        key: _estimate_by_each_method(series_totals, resamples, rng)
        for key, series_totals in totals.items()
    }
    warnings = [
        f"{key} {text}" for key in totals for text in _series_warnings(totals[key], denominator)
    ]
    if not any(series_totals.x.sum() for series_totals in totals.values()):
        raise StreamqError(warnings[0] if warnings else "there are no events to take a ratio of.")
    results = [result for key in totals for result in _results(key, totals[key], intervals[key])]
    comparisons = tuple(_compare(intervals, config, warnings))
    distinct = tuple(dict.fromkeys(warnings))
    return RatioReport(denominator, tuple(results), comparisons, distinct, dict(rejected))


def _estimate_by_each_method(
    totals: UserTotals, resamples: int, rng: np.random.Generator
) -> _IntervalsByMethod:
    y, x = totals.y, totals.x
    if not x.sum():
        return dict.fromkeys(METHODS, RatioInterval(math.nan))
    if _all_ratios_equal(totals):
        return dict.fromkeys(METHODS, RatioInterval(ratio_of_totals(y, x)))
    closed_form = {method.__name__: method(y, x, _ALPHA) for method in (delta, fieller, jackknife)}
    return closed_form | bootstraps(y, x, _ALPHA, resamples, rng)


def _results(
    key: SeriesKey, totals: UserTotals, intervals: _IntervalsByMethod
) -> Iterator[RatioResult]:
    for method, interval in intervals.items():
        estimate, se, lower, upper = map(
            _finite_or_none, (interval.estimate, interval.se, interval.lower, interval.upper)
        )
        sizes = totals.events, len(totals.x)
        yield RatioResult(*_labels(key), method, estimate, se, lower, upper, interval.gap, *sizes)


def _all_ratios_equal(totals: UserTotals) -> bool:
    """Return whether every user has the same ratio.

    Every method would then give an interval of zero width, however few the users.
    """
    expected = ratio_of_totals(totals.y, totals.x) * totals.x
    return np.allclose(totals.y, expected, rtol=1e-12, atol=0)


def _series_warnings(totals: UserTotals, denominator: str | None) -> Iterator[str]:
    users = len(totals.x)
    if not users:
        yield f'has no ratio: no event has a number in "{denominator}". Check the field\'s name.'
        return
    if not totals.x.sum():
        yield f'has no ratio: "{denominator}" adds up to zero. Choose another denominator.'
    elif users == 1:
        yield "has one user, and an interval needs at least two."
    elif _all_ratios_equal(totals):
        yield "has no interval: every user has the same ratio, so its spread cannot be measured."
    elif (
        active := min(int(np.count_nonzero(column)) for column in (totals.y, totals.x))
    ) < _FEW_USERS:
        yield f"rests on only {active} user{'s' * (active > 1)}: its intervals may be too narrow."
    if totals.skipped:
        yield f'leaves out {totals.skipped:,} events that have no number in "{denominator}".'


def _compare(
    intervals: Mapping[SeriesKey, _IntervalsByMethod], config: Config, warnings: list[str]
) -> Iterator[RatioComparison]:
    controls = Controls(intervals, config)
    for key, by_method in intervals.items():
        control = controls.reference(key)
        if not controls.is_compared(key):
            continue
        if control not in intervals:
            if not key.segment:
                warnings.append(
                    f"Experiment {key.experiment!r} has no control {control.arm!r} for "
                    f"{key.metric!r}, so its arms are not compared. Name it with --control."
                )
            continue
        if intervals[control]["delta"].estimate <= 0:
            warnings.append(f"{control} is not above zero, so no lift can be taken from it.")
        for method, reference in intervals[control].items():
            known = reference.estimate > 0
            interval = lift(by_method[method], reference) if known else RatioInterval(math.nan)
            numbers = map(_finite_or_none, (interval.estimate, interval.lower, interval.upper))
            yield RatioComparison(*_labels(key), method, control.arm, *numbers)


def _labels(key: SeriesKey) -> tuple[str, str, str, dict[str, str]]:
    return key.experiment, key.metric, key.arm, dict(key.segment)


def _finite_or_none(number: float | None) -> float | None:
    return number if number is not None and math.isfinite(number) else None
