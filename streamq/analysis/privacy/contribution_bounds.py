"""Bounds what one user can contribute to a release.

A family is a set of series of which an event falls in exactly one: the arms of one metric of one
experiment, or those arms crossed with the values of one segment field. A user keeps at most `cap`
events in each family, sampled at random and independently of every other user. To sample them, each
event draws a random priority, and those with the lowest priorities are kept.

This module logs nothing and keeps no counts of what it drops, since either could reveal the data.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl

from streamq.arrays import Floats, Ints
from streamq.events import Events, SeriesKey
from streamq.sketch.bins import Layout

SeriesFamily = tuple[str, ...]

_MIN_ROWS_TO_CAP = 2_000_000
_SCHEMA = pl.Schema(
    {
        "family": pl.Int64,
        "series": pl.Int64,
        "user": pl.UInt64,
        "bin": pl.Int64,
        "count": pl.Int64,
        "priority": pl.Float64,
    }
)


def family_of(key: SeriesKey) -> SeriesFamily:
    return key.experiment, key.metric, *(field for field, _ in key.segment)


@dataclass(frozen=True, slots=True)
class Contributions:
    """The events that were kept. Each row is `count` events of one `user` in one `bin`.

    The column `series` holds the ids in `series_ids`.
    """

    series_ids: dict[SeriesKey, int]
    rows: pl.DataFrame

    def rows_of(self, keys: Iterable[SeriesKey]) -> Iterator[pl.DataFrame]:
        """Yield the rows of each series in `keys`. A series with no events gives no rows."""
        parts = self.rows.partition_by("series", as_dict=True)
        return (parts.get((self.series_ids.get(key, -1),), self.rows.clear()) for key in keys)


def collect_contributions(
    batches: Iterable[Events], layout: Layout, cap: int | None, rng: np.random.Generator
) -> Contributions:
    """Bin the events, and keep at most `cap` of them per user in each family.

    With a `cap`, each row is one event, and memory grows with the number of users and not of
    events.
    """
    series_ids: dict[SeriesKey, int] = {}
    families: dict[SeriesFamily, int] = {}
    parts = [pl.DataFrame(schema=_SCHEMA)]
    for events in filter(len, batches):
        series = np.array([series_ids.setdefault(key, len(series_ids)) for key in events.keys])
        family = np.array([families.setdefault(family_of(k), len(families)) for k in events.keys])
        counts = np.ones(len(events), np.int64) if events.counts is None else events.counts
        priorities = np.zeros(len(events))
        if cap:
            rows, priorities = _lowest_priorities(counts, cap, rng)
            events, counts = events.take(rows), np.ones(len(rows), np.int64)
        labels = family[events.series], series[events.series]
        columns = [*labels, events.user, layout.index(events.value), counts, priorities]
        parts.append(pl.DataFrame(columns, _SCHEMA, orient="col"))
        if cap and sum(map(len, parts[1:])) > max(len(parts[0]), _MIN_ROWS_TO_CAP):
            parts = [_apply_cap(pl.concat(parts), cap)]
    table = pl.concat(parts)
    return Contributions(series_ids, _apply_cap(table, cap) if cap else table)


def _lowest_priorities(counts: Ints, cap: int, rng: np.random.Generator) -> tuple[Ints, Floats]:
    """Draw the `cap` lowest priorities of each row's events. Return their rows and values.

    Priorities are exponential. The gap to the lowest of m remaining priorities is exponential with
    mean 1/m, so a pre-aggregated row of a billion events needs only `cap` draws.
    """
    rows = [np.arange(len(counts))]
    priorities = [rng.standard_exponential(len(counts)) / counts]
    for drawn in range(1, min(cap, int(counts.max()))):
        more = counts[rows[-1]] > drawn
        rows.append(rows[-1][more])
        gaps = rng.standard_exponential(len(rows[-1])) / (counts[rows[-1]] - drawn)
        priorities.append(priorities[-1][more] + gaps)
    return np.concatenate(rows), np.concatenate(priorities)


def _apply_cap(table: pl.DataFrame, cap: int) -> pl.DataFrame:
    """Keep each user's `cap` rows of lowest priority in each family.

    After sorting, a row is one of them exactly when the row `cap` positions earlier belongs to
    another user or family.
    """
    owner = "family", "user"
    differs = (pl.col(name).ne_missing(pl.col(name).shift(cap)) for name in owner)
    return table.sort(*owner, "priority").filter(pl.any_horizontal(differs))
