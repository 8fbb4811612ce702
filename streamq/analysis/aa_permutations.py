"""The A/A permutation test of Yao, Li and Lu, which measures the false alarm rate on real events.

The users of all arms are pooled and split at random into two halves, many times. There is no real
effect between the halves, so a valid method gives a p-value under α in at most a share α of the
splits.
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

_SPLITS_PER_BATCH = 50


@dataclass(frozen=True, slots=True)
class AAResult:
    """The false alarm rate of one method at one quantile of one metric.

    Attributes:
        experiment: The name of the experiment.
        metric: The name of the metric.
        quantile: Which quantile was tested, such as 0.95.
        method: `clustered`, which is streamq's method, or `ignoring_users`, which treats events as
            independent.
        events: The number of events in all arms together.
        users: The number of distinct users in all arms together.
        splits: The number of random splits.
        false_alarms_5: The share of splits whose p-value was under 0.05.
        false_alarms_1: The share of splits whose p-value was under 0.01.
        insufficient_data: The share of splits in which the effect's 95% interval was unbounded, or
            the quantile was outside the bounds of the bins.
        ks_p_value: The p-value of a Kolmogorov-Smirnov test that the splits' p-values are uniform.
            A conservative method fails this test too.
        ks_excess_p_value: The same test, one-sided, against an excess of small p-values.
    """

    experiment: str
    metric: str
    quantile: float
    method: str
    events: int
    users: int
    splits: int
    false_alarms_5: float
    false_alarms_1: float
    insufficient_data: float
    ks_p_value: float
    ks_excess_p_value: float


def aa_test(
    shard: Shard,
    config: Config,
    rng: np.random.Generator,
    *,
    splits: int = DEFAULT_SPLITS,
    progress: Callable[[float], None] = lambda _: None,
) -> tuple[AAResult, ...]:
    """Test each metric of each experiment. `progress` is called with the share completed."""
    if splits < 1:
        raise ConfigError(f"splits must be at least 1, got {splits}.")
    metrics = defaultdict(list)
    for key in sorted(shard.last_seen()):
        if not key.segment:
            metrics[key.experiment, key.metric].append(key)
    if not metrics:
        raise StreamqError("there are no valid events to split. See why with `streamq check`.")
    split = split_events if config.independent else split_users
    results: list[AAResult] = []
    for done, (metric, keys) in enumerate(metrics.items()):
        random_splits = split(Cells.merge([shard.cells(key) for key in keys]), config.layout, rng)
        outcomes = defaultdict(list)
        for start in range(0, splits, _SPLITS_PER_BATCH):
            batch = list(islice(random_splits, min(_SPLITS_PER_BATCH, splits - start)))
            naive = [(first.ignoring_users(), second.ignoring_users()) for first, second in batch]
            outcomes["clustered"].append(_test_splits(batch, config.quantiles))
            outcomes["ignoring_users"].append(_test_splits(naive, config.quantiles))
            progress((done + (start + len(batch)) / splits) / len(metrics))
        joined = {method: np.concatenate(parts) for method, parts in outcomes.items()}
        results += _results(metric, Summary.merge(batch[0]), config.quantiles, joined)
    return tuple(results)


def _test_splits(splits: Sequence[Split], quantiles: Sequence[float]) -> Floats:
    """Return the p-value, and whether the interval is unbounded, for each split and quantile."""
    arms = (estimate_quantiles(SummaryBatch(arm), quantiles) for arm in zip(*splits, strict=True))
    effects = Effects(*arms)
    effect, _ = effects.intervals()
    unbounded = ~np.isfinite(effect.upper - effect.lower) | effects.clipped
    return np.stack([np.nan_to_num(effects.p_value(), nan=1.0), unbounded], axis=-1)


def _results(
    metric: tuple[str, str],
    pooled: Summary,
    quantiles: Sequence[float],
    outcomes: dict[str, Floats],
) -> Iterator[AAResult]:
    from scipy.stats import kstest  # Slow to import.

    for column, quantile in enumerate(quantiles):
        for method, outcome in outcomes.items():
            p_values, unbounded = outcome[:, column].T
            yield AAResult(
                *metric,
                quantile,
                method,
                events=pooled.events,
                users=pooled.users,
                splits=len(p_values),
                false_alarms_5=float(np.mean(p_values < 0.05)),
                false_alarms_1=float(np.mean(p_values < 0.01)),
                insufficient_data=float(np.mean(unbounded)),
                ks_p_value=float(kstest(p_values, "uniform").pvalue),
                ks_excess_p_value=float(kstest(p_values, "uniform", alternative="greater").pvalue),
            )
