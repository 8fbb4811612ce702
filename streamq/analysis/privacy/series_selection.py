"""Which series a release names. A label is data: one user's odd country could give them away."""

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
"""The most that the chance can be of releasing a label that only one user has."""


def declared_series(public: Mapping[str, str | Sequence[str]], config: Config) -> list[SeriesKey]:
    """Every combination of the labels in `public`, whether or not it has events."""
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


def least_votes(epsilon: float) -> int:
    """The noise reaches k with a chance under exp(-k/scale), so one vote passes under `DELTA`."""
    return 1 + math.ceil(-math.log(DELTA) * scale_for(1, epsilon))


def popular_series(
    contributions: Contributions, epsilon: float, noise: Noise, rng: np.random.Generator
) -> list[SeriesKey]:
    """Each user votes for the series of one random row of theirs, and noisy votes decide.

    One user adds one vote, so this is (`epsilon`, `DELTA`)-differentially private. A series
    without a vote gets no noise, or a user could open the door to as many series as they liked.
    """
    rows = contributions.rows.select("user", "series")
    shuffled = rows[rng.permutation(len(rows))]
    ballots = shuffled.filter(pl.col("user").is_first_distinct())["series"].to_numpy()
    series, votes = np.unique(ballots, return_counts=True)
    if not len(series):
        return []
    elected = set(series[noise(votes, scale_for(1, epsilon)) >= least_votes(epsilon)].tolist())
    # Sorted, because the order in which series first appeared is data too.
    return sorted(key for key, number in contributions.numbers.items() if number in elected)
