"""The A/A test on files, data frames and arrays."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from streamq.analysis.aa_permutations import DEFAULT_SPLITS, AAResult, aa_test
from streamq.analysis.analyze import Data, Path, aggregate_data
from streamq.analysis.files import Aggregated
from streamq.config import Config
from streamq.config.load import load_config
from streamq.errors import ConfigError


@dataclass(frozen=True, slots=True)
class AAReport:
    """How each method fared at each quantile of each metric."""

    results: tuple[AAResult, ...]
    rejected: Mapping[str, int] = field(default_factory=dict, hash=False)
    """Events of the input, by the reason that they were rejected."""

    def to_dict(self) -> dict[str, Any]:
        """Plain containers that make strict JSON."""
        return asdict(self)


def aa(
    data: Data,
    *,
    splits: int = DEFAULT_SPLITS,
    seed: int = 0,
    config: Path | None = None,
    **settings: Any,
) -> AAReport:
    """The false alarms in `splits` random halvings of the users, as in `streamq aa`.

    `data`, `config` and `settings` are as in `streamq.analyze`. Raises `StreamqError` if no event
    is valid.
    """
    resolved = load_config(config, {}, settings).model_copy(update={"windows": ()})
    return split_and_test(aggregate_data(data, resolved), resolved, splits, seed)


def split_and_test(
    counted: Aggregated,
    config: Config,
    splits: int,
    seed: int,
    progress: Callable[[float], None] = lambda _: None,
) -> AAReport:
    if seed < 0:
        raise ConfigError(f"seed: should be zero or more; got {seed}.")
    rng = np.random.default_rng(seed)
    results = aa_test(counted.shard, config, rng, splits=splits, progress=progress)
    return AAReport(results, dict(counted.snapshot().rejected))
