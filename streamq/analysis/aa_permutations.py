"""The A/A permutation test of Yao, Li and Lu: how often would these events raise a false alarm?

The users of all arms are pooled and dealt at random into two, many times over. No real effect
separates the halves, so a sound method's p-value falls under α in at most that share of splits.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from streamq.arrays import Floats
from streamq.config import Config
from streamq.errors import ConfigError, StreamqError
from streamq.sketch.cells import Cells
from streamq.sketch.summary import Summary
from streamq.state.shard import Shard
from streamq.stats.aa_splits import Split, split_events, split_users
from streamq.stats.effects import Effects
from streamq.stats.quantiles import estimate_quantiles
from streamq.stats.summary_batch import SummaryBatch

DEFAULT_SPLITS = 1000

_SPLITS_AT_ONCE = 50


@dataclass(frozen=True, slots=True)
class AAResult:
    """How one method fared at one quantile of one metric."""

    experiment: str
    metric: str
    quantile: float
    method: str
    """`clustered`, which is streamq's, or `ignoring_users`, which treats events as independent."""
    events: int
    users: int
    splits: int
    false_alarms_5: float
    false_alarms_1: float
    """The shares of splits whose p-value was under 5%, and under 1%."""
    insufficient_data: float
    """The share of splits in which the effect's 95% interval was unbounded, or a bin clipped it."""
    ks_p_value: float
    """Kolmogorov-Smirnov, for the p-values being uniform. Cautious ones fail it too."""
    ks_excess_p_value: float
    """The same test, but only against there being too many small p-values."""


def aa_test(
    shard: Shard,
    config: Config,
    rng: np.random.Generator,
    *,
    splits: int = DEFAULT_SPLITS,
    progress: Callable[[float], None] = lambda _: None,
) -> tuple[AAResult, ...]:
    """Test each metric of each experiment. `progress` is told the share of the work done."""
    if splits < 1:
        raise ConfigError(f"splits must be at least 1, got {splits}.")
    metrics = defaultdict(list)
    for key in sorted(shard.last_seen()):
        if not key.segment:
            metrics[key.experiment, key.metric].append(key)
    if not metrics:
        raise StreamqError("there are no valid events to split. See why with `streamq check`.")
    deal = split_events if config.no_user else split_users
    results: list[AAResult] = []
    for done, (metric, keys) in enumerate(metrics.items()):
        halves = deal(Cells.merge([shard.cells(key) for key in keys]), config.layout, rng)
        outcomes = defaultdict(list)
        for start in range(0, splits, _SPLITS_AT_ONCE):
            some = list(islice(halves, min(_SPLITS_AT_ONCE, splits - start)))
            naive = [(one.ignoring_users(), other.ignoring_users()) for one, other in some]
            outcomes["clustered"].append(_compare(some, config.quantiles))
            outcomes["ignoring_users"].append(_compare(naive, config.quantiles))
            progress((done + (start + len(some)) / splits) / len(metrics))
        joined = {method: np.concatenate(parts) for method, parts in outcomes.items()}
        results += _results(metric, Summary.merge(some[0]), config.quantiles, joined)
    return tuple(results)


def _compare(splits: Sequence[Split], quantiles: Sequence[float]) -> Floats:
    """For each split and quantile: the p-value, and whether the interval is unbounded."""
    arms = (estimate_quantiles(SummaryBatch(arm), quantiles) for arm in zip(*splits, strict=True))
    effects = Effects(*arms)
    effect, _ = effects.intervals()
    unbounded = ~np.isfinite(effect.upper - effect.lower) | effects.clipped
    return np.stack([np.nan_to_num(effects.p_value(), nan=1.0), unbounded], axis=-1)


def _results(
    metric: tuple[str, str], whole: Summary, quantiles: Sequence[float], outcomes: dict[str, Floats]
) -> Iterator[AAResult]:
    from scipy.stats import kstest  # Slow to import.

    for column, quantile in enumerate(quantiles):
        for method, outcome in outcomes.items():
            p_values, unbounded = outcome[:, column].T
            yield AAResult(
                *metric,
                quantile,
                method,
                events=whole.events,
                users=whole.users,
                splits=len(p_values),
                false_alarms_5=float(np.mean(p_values < 0.05)),
                false_alarms_1=float(np.mean(p_values < 0.01)),
                insufficient_data=float(np.mean(unbounded)),
                ks_p_value=float(kstest(p_values, "uniform").pvalue),
                ks_excess_p_value=float(kstest(p_values, "uniform", alternative="greater").pvalue),
            )
