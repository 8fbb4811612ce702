"""Bounds what one user can add to a release.

A family is the series that one event chooses between: the arms of one metric of one experiment,
or those arms crossed with the values of one segment field. A user keeps at most `cap` events in
each family, drawn at random without regard to any other user. Nothing here logs or counts.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl

from streamq.arrays import Floats, Ints
from streamq.events import Events, SeriesKey
from streamq.sketch.bins import Layout

Family = tuple[str, ...]

_LEAST_ROWS_TO_THIN = 2_000_000
_SCHEMA = pl.Schema(
    {
        "family": pl.Int64,
        "series": pl.Int64,
        "user": pl.UInt64,
        "bin": pl.Int64,
        "count": pl.Int64,
        "lot": pl.Float64,
    }
)


def family_of(key: SeriesKey) -> Family:
    return key.experiment, key.metric, *(field for field, _ in key.segment)


@dataclass(frozen=True, slots=True)
class Contributions:
    """Each row is `count` events of a `user` in a `bin` of the `series` that `numbers` gives."""

    numbers: dict[SeriesKey, int]
    rows: pl.DataFrame

    def of(self, keys: Iterable[SeriesKey]) -> Iterator[pl.DataFrame]:
        """The rows of each of `keys`, which may be none."""
        parts = self.rows.partition_by("series", as_dict=True)
        return (parts.get((self.numbers.get(key, -1),), self.rows.clear()) for key in keys)


def collect(
    batches: Iterable[Events], layout: Layout, cap: int | None, rng: np.random.Generator
) -> Contributions:
    """With a `cap`, each row is one event, and memory grows with the users and not the events."""
    numbers: dict[SeriesKey, int] = {}
    families: dict[Family, int] = {}
    parts = [pl.DataFrame(schema=_SCHEMA)]
    for events in filter(len, batches):
        series = np.array([numbers.setdefault(key, len(numbers)) for key in events.keys])
        family = np.array([families.setdefault(family_of(k), len(families)) for k in events.keys])
        counts = np.ones(len(events), np.int64) if events.counts is None else events.counts
        lots = np.zeros(len(events))
        if cap:
            rows, lots = _lowest_lots(counts, cap, rng)
            events, counts = events.take(rows), np.ones(len(rows), np.int64)
        labels = family[events.series], series[events.series]
        columns = [*labels, events.user, layout.index(events.value), counts, lots]
        parts.append(pl.DataFrame(columns, _SCHEMA, orient="col"))
        if cap and sum(map(len, parts[1:])) > max(len(parts[0]), _LEAST_ROWS_TO_THIN):
            parts = [_thinned(pl.concat(parts), cap)]
    table = pl.concat(parts)
    return Contributions(numbers, _thinned(table, cap) if cap else table)


def _lowest_lots(counts: Ints, cap: int, rng: np.random.Generator) -> tuple[Ints, Floats]:
    """Each event draws an exponential lot. These are the `cap` lowest of each row, and their rows.

    The gap up to the next lowest of m such lots is exponential with mean 1/m, so a pre-aggregated
    row of a billion events takes only `cap` draws.
    """
    rows = [np.arange(len(counts))]
    lots = [rng.standard_exponential(len(counts)) / counts]
    for drawn in range(1, min(cap, int(counts.max()))):
        more = counts[rows[-1]] > drawn
        rows.append(rows[-1][more])
        gaps = rng.standard_exponential(len(rows[-1])) / (counts[rows[-1]] - drawn)
        lots.append(lots[-1][more] + gaps)
    return np.concatenate(rows), np.concatenate(lots)


def _thinned(table: pl.DataFrame, cap: int) -> pl.DataFrame:
    """Each user's `cap` lowest lots in each family.

    Once sorted, a row is among them just when the row `cap` places up has another owner.
    """
    owner = "family", "user"
    differs = (pl.col(name).ne_missing(pl.col(name).shift(cap)) for name in owner)
    return table.sort(*owner, "lot").filter(pl.any_horizontal(differs))
