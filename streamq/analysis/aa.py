"""`streamq.aa`: the A/A test on a data frame, arrays or files."""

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
    """The false alarm rates that an A/A test measured.

    Attributes:
        results: A record for each metric, quantile and method.
        rejected: The number of input events rejected, by reason.
    """

    results: tuple[AAResult, ...]
    rejected: Mapping[str, int] = field(default_factory=dict, hash=False)

    def to_dict(self) -> dict[str, Any]:
        """Return the report as plain containers that serialize to strict JSON."""
        return asdict(self)


def aa(
    data: Data,
    *,
    splits: int = DEFAULT_SPLITS,
    seed: int = 0,
    config: Path | None = None,
    **settings: Any,
) -> AAReport:
    """Measure false alarm rates by splitting the users in two at random, as `streamq aa` does.

    Args:
        data: A data frame, a mapping of column names to arrays, or one or more paths.
        splits: How many random splits to test.
        seed: The seed of the splits. It must not be negative.
        config: The path of a TOML file of settings.
        **settings: Config keys, as in `streamq.analyze`. They override those in `config`.

    Returns:
        The false alarm rates of streamq's method, and of one that ignores users.

    Raises:
        ConfigError: An argument or setting is invalid, or a column is missing.
        StreamqError: The input cannot be read, or has no valid event.
    """
    resolved = load_config(config, {}, settings).model_copy(update={"windows": ()})
    return build_aa_report(aggregate_data(data, resolved), resolved, splits, seed)


def build_aa_report(
    aggregated: Aggregated,
    config: Config,
    splits: int,
    seed: int,
    progress: Callable[[float], None] = lambda _: None,
) -> AAReport:
    """Run the A/A test on events that are already aggregated."""
    if seed < 0:
        raise ConfigError(f"seed: should be zero or more; got {seed}.")
    rng = np.random.default_rng(seed)
    results = aa_test(aggregated.shard, config, rng, splits=splits, progress=progress)
    return AAReport(results, dict(aggregated.snapshot().rejected))
