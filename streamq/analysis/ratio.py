"""Ratio metrics, such as the mean latency or errors per request, by seven methods side by side."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from streamq.analysis.analyze import Data, Path, decode_data
from streamq.analysis.bootstrap import RESAMPLES, generator
from streamq.analysis.events_by_series import by_series
from streamq.analysis.ratio_model import RatioComparison, RatioReport, RatioResult
from streamq.analysis.ratio_totals import UserTotals, total_by_user
from streamq.config import Config
from streamq.config.load import load_config
from streamq.errors import StreamqError
from streamq.events import SeriesKey
from streamq.ingest.decoded import Decoded
from streamq.stats.ratio import RatioInterval, delta, fieller, jackknife, lift, ratio_of_totals
from streamq.stats.ratio_bootstrap import bootstraps

METHODS = ("delta", "fieller", "jackknife", "standard", "percentile", "bca", "bayesian")

_ALPHA = 0.05
_FEW_USERS = 30

_Answers = Mapping[str, RatioInterval]


def ratio(
    data: Data,
    *,
    denominator: str | None = None,
    resamples: int = RESAMPLES,
    seed: int = 0,
    config: Path | None = None,
    **settings: Any,
) -> RatioReport:
    """Each arm's total value per event, or per unit of `denominator`, as in `streamq ratio`.

    `data`, `config` and `settings` are as in `streamq.analyze`. Raises `StreamqError` if no series
    has a denominator.
    """
    resolved = with_denominator(load_config(config, {}, settings), denominator)
    return estimate_ratios(decode_data(data, resolved), resolved, resamples=resamples, seed=seed)


def with_denominator(config: Config, denominator: str | None) -> Config:
    """The denominator is decoded as the only covariate."""
    return config.model_copy(update={"covariates": (denominator,) if denominator else ()})


def estimate_ratios(
    batches: Iterable[Decoded], config: Config, *, resamples: int = RESAMPLES, seed: int = 0
) -> RatioReport:
    """`config` comes from `with_denominator`, and `batches` were decoded by it."""
    rng = generator(resamples, seed)
    denominator = next(iter(config.covariates), None)
    rejected: Counter[str] = Counter()
    series = by_series(batches, config, rejected)
    totals = total_by_user(series, denominator, independent=config.no_user)
    answers = {key: _answer(one, resamples, rng) for key, one in totals.items()}
    warnings = [f"{key} {text}" for key in totals for text in _doubts(totals[key], denominator)]
    if not any(one.x.sum() for one in totals.values()):
        raise StreamqError(warnings[0] if warnings else "there are no events to take a ratio of.")
    results = [one for key in totals for one in _results(key, totals[key], answers[key])]
    comparisons = tuple(_compare(answers, config, warnings))
    distinct = tuple(dict.fromkeys(warnings))
    return RatioReport(denominator, tuple(results), comparisons, distinct, dict(rejected))


def _answer(totals: UserTotals, resamples: int, rng: np.random.Generator) -> _Answers:
    y, x = totals.y, totals.x
    if not x.sum():
        return dict.fromkeys(METHODS, RatioInterval(math.nan))
    if _all_alike(totals):
        return dict.fromkeys(METHODS, RatioInterval(ratio_of_totals(y, x)))
    closed = {method.__name__: method(y, x, _ALPHA) for method in (delta, fieller, jackknife)}
    return closed | bootstraps(y, x, _ALPHA, resamples, rng)


def _results(key: SeriesKey, totals: UserTotals, answers: _Answers) -> Iterator[RatioResult]:
    for method, one in answers.items():
        estimate, se, lower, upper = map(_finite, (one.estimate, one.se, one.lower, one.upper))
        sizes = totals.events, len(totals.x)
        yield RatioResult(*_labels(key), method, estimate, se, lower, upper, one.gap, *sizes)


def _all_alike(totals: UserTotals) -> bool:
    """Every method would then claim an interval of no width, however few the users."""
    expected = ratio_of_totals(totals.y, totals.x) * totals.x
    return np.allclose(totals.y, expected, rtol=1e-12, atol=0)


def _doubts(totals: UserTotals, denominator: str | None) -> Iterator[str]:
    users = len(totals.x)
    if not users:
        yield f'has no ratio: no event has a number in "{denominator}". Check the field\'s name.'
        return
    if not totals.x.sum():
        yield f'has no ratio: "{denominator}" adds up to zero. Choose another denominator.'
    elif users == 1:
        yield "has one user, and an interval needs at least two."
    elif _all_alike(totals):
        yield "has no interval: every user has the same ratio, so its spread cannot be measured."
    elif (active := min(int(np.count_nonzero(one)) for one in (totals.y, totals.x))) < _FEW_USERS:
        yield f"rests on only {active} user{'s' * (active > 1)}: its intervals may be too narrow."
    if totals.lacking:
        yield f'leaves out {totals.lacking:,} events that have no number in "{denominator}".'


def _compare(
    answers: Mapping[SeriesKey, _Answers], config: Config, warnings: list[str]
) -> Iterator[RatioComparison]:
    for key, answer in answers.items():
        control = key._replace(arm=config.controls.get(key.experiment, config.control))
        if key == control or key.arm == "all":
            continue
        if control not in answers:
            if not key.segment:
                warnings.append(
                    f"Experiment {key.experiment!r} has no control {control.arm!r} for "
                    f"{key.metric!r}, so its arms are not compared. Name it with --control."
                )
            continue
        if answers[control]["delta"].estimate <= 0:
            warnings.append(f"{control} is not above zero, so no lift can be taken from it.")
        for method, reference in answers[control].items():
            known = reference.estimate > 0
            one = lift(answer[method], reference) if known else RatioInterval(math.nan)
            figures = map(_finite, (one.estimate, one.lower, one.upper))
            yield RatioComparison(*_labels(key), method, control.arm, *figures)


def _labels(key: SeriesKey) -> tuple[str, str, str, dict[str, str]]:
    return key.experiment, key.metric, key.arm, dict(key.segment)


def _finite(number: float | None) -> float | None:
    return number if number is not None and math.isfinite(number) else None
