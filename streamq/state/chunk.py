"""Events reduced to what a pane or window takes of them, with their users folded if need be."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from streamq._kernels.sort_events import extremes
from streamq.arrays import Floats, Hashes, Ints
from streamq.config import Config
from streamq.sketch.cells import Cells

GROUPS = 1024
"""A folded series keeps this many groups of users in place of the users."""

Rows = tuple[int, int]
"""A start and a stop."""


class Ordered(NamedTuple):
    """The columns of `Events` that are still needed once the rows are in order."""

    user: Hashes
    value: Floats
    binned: Ints | None
    covariates: Floats | None

    def take(self, rows: Ints | slice) -> "Ordered":
        return Ordered._make(None if column is None else column[rows] for column in self)


def group_of(users: Hashes) -> Hashes:
    """Uses the hash's middle bits: the low ones pick the shard, the high ones count users."""
    return (users >> np.uint64(24)) % np.uint64(GROUPS)


def fold_cells(cells: Cells) -> Cells:
    users, bins, counts = cells.rows()
    return Cells.of(group_of(users), bins, counts)


@dataclass(frozen=True, slots=True)
class Chunk:
    """Some events of one series, reduced once so that panes and windows can share the work."""

    cells: Cells
    raw: Floats
    draws: Floats
    """The reservoir's rows, and a uniform number for each."""
    low: float
    high: float
    folded_users: Hashes | None

    @staticmethod
    def of_each(
        events: Ordered,
        ranges: Sequence[Rows],
        folded: Sequence[Rows],
        config: Config,
        rng: Generator,
    ) -> list["Chunk"]:
        """The chunk of each range. `folded` has all the rows of each series that is."""
        least = min(start for start, _ in ranges)
        bounds = raw_bounds = np.array(ranges) - least
        users, values, binned, covariates = events.take(slice(least, least + bounds.max()))
        layout, ranges = config.layout, bounds.tolist()
        in_folded = np.zeros(len(users), np.bool_)
        for start, stop in folded:
            in_folded[start - least : stop - least] = True
        is_folded = in_folded[bounds[:, 0]]
        clusters = np.where(in_folded, group_of(users), users) if folded else users
        counts = None if binned is None else np.maximum(binned, 1)
        cells = Cells.of_each(clusters, layout.index(values), counts, ranges)
        raw = values if covariates is None else np.column_stack([values, covariates])
        if binned is not None:
            rows = np.flatnonzero(binned == 0)
            raw, raw_bounds = raw[rows], np.searchsorted(rows, bounds)
        lows, highs = extremes(values, bounds)
        by_bins = (np.diff(raw_bounds) < np.diff(bounds)).ravel() | (config.reservoir_size == 0)
        lows = np.where(by_bins, layout.lower(layout.index(lows)), lows)
        highs = np.where(by_bins, layout.upper(layout.index(highs)), highs)
        draws = rng.random(len(raw))
        real_users = [
            users[a:b] if f else None for (a, b), f in zip(ranges, is_folded, strict=True)
        ]
        columns = cells, raw_bounds.tolist(), lows.tolist(), highs.tolist(), real_users
        return [
            Chunk(one, raw[a:b], draws[a:b], low, high, real)
            for one, (a, b), low, high, real in zip(*columns, strict=True)
        ]
