"""Chooses which series a release includes.

Labels are private data too: a rare country, for example, could identify its only user.
"""

import math
from collections.abc import Mapping, Sequence
from itertools import product

import numpy as np
import polars as pl

from streamq.analysis.privacy.contribution_bounds import Contributions
from streamq.analysis.privacy.noise import Noise, scale_for
from streamq.config import Config
from streamq.errors import ConfigError
from streamq.events import SeriesKey

DELTA = 1e-10
"""An upper bound on the probability of releasing a label that only one user has."""


def declared_series(public: Mapping[str, str | Sequence[str]], config: Config) -> list[SeriesKey]:
    """Return every combination of the labels in `public`, whether or not it has events."""
    labels: dict[str, Sequence[str]] = {
        "experiment": ["default"],
        "metric": config.value,
        "arm": ["all"],
    }
    known = [*labels, *config.segments]
    for name, given in public.items():
        if name not in known:
            raise ConfigError(f'public: "{name}" is not one of {", ".join(known)}.')
        values = given.split(",") if isinstance(given, str) else map(str, given)
        labels[name] = sorted({value.strip() for value in values} - {""})
    if missing := [name for name in known if not labels.get(name)]:
        raise ConfigError(f"public: list the values of {missing[0]}, as in {missing[0]}=A,B.")
    segments = [(), *(((name, value),) for name in config.segments for value in labels[name])]
    parts = labels["experiment"], labels["metric"], labels["arm"]
    if (count := math.prod(map(len, parts)) * len(segments)) > config.max_series:
        raise ConfigError(f"public: the labels make {count:,} series, which is over max_series.")
    return [SeriesKey(*key) for key in product(*parts, segments)]


def vote_threshold(epsilon: float) -> int:
    """Return the noisy vote count that a series needs in order to be released.

    The noise reaches k with probability under exp(-k / scale), so a series with one vote passes
    with probability under `DELTA`.
    """
    return 1 + math.ceil(-math.log(DELTA) * scale_for(1, epsilon))


def popular_series(
    contributions: Contributions, epsilon: float, noise: Noise, rng: np.random.Generator
) -> list[SeriesKey]:
    """Select the series that have enough users, under differential privacy.

    Each user votes for the series of one of their rows, chosen at random, and a series is selected
    if its noisy vote count reaches the threshold. A user adds only one vote, so this is (`epsilon`,
    `DELTA`)-differentially private. A series with no votes is not a candidate. Otherwise one user
    could give any number of series a chance of being selected.
    """
    rows = contributions.rows.select("user", "series")
    shuffled = rows[rng.permutation(len(rows))]
    chosen = shuffled.filter(pl.col("user").is_first_distinct())["series"].to_numpy()
    series, votes = np.unique(chosen, return_counts=True)
    if not len(series):
        return []
    selected = set(series[noise(votes, scale_for(1, epsilon)) >= vote_threshold(epsilon)].tolist())
    # Sorted, because the order in which series first appeared is private too.
    return sorted(
        key for key, series_id in contributions.series_ids.items() if series_id in selected
    )
