"""Events reduced to what a pane or window takes of them, with their users folded if need be."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from streamq.arrays import Bools, Floats, Hashes, Ints, kernel
from streamq.config import Config
from streamq.events import Events
from streamq.sketch.cells import Cells

GROUPS = 1024
"""A folded series keeps this many groups of users in place of the users."""

Rows = tuple[int, int]
"""A start and a stop."""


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
        events: Events,
        order: Ints,
        ranges: Sequence[Rows],
        folded: Bools,
        config: Config,
        rng: Generator,
    ) -> list["Chunk"]:
        """The chunk of each range of the rows in `order`. `folded` says which of the keys are."""
        layout, users, values = config.layout, events.user[order], events.value[order]
        bounds = raw_bounds = np.array(ranges)
        is_folded = folded[events.series[order[bounds[:, 0]]]]
        clusters = users
        if is_folded.any():
            clusters = np.where(folded[events.series][order], group_of(users), users)
        if (counts := events.counts) is not None:
            counts = counts[order]
        cells = Cells.of_each(clusters, layout.index(values), counts, ranges)
        raw = values
        if events.covariates is not None:
            raw = np.column_stack([raw, events.covariates[order]])
        if events.binned is not None:
            rows = np.flatnonzero(events.binned[order] == 0)
            raw, raw_bounds = raw[rows], np.searchsorted(rows, bounds)
        lows, highs = _extremes(values, bounds)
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


@kernel
def _extremes(values: Floats, ranges: Ints) -> tuple[Floats, Floats]:
    lows, highs = np.empty(len(ranges)), np.empty(len(ranges))
    for i in range(len(ranges)):
        low, high = math.inf, -math.inf
        for value in values[ranges[i, 0] : ranges[i, 1]]:
            low, high = min(low, value), max(high, value)
        lows[i], highs[i] = low, high
    return lows, highs
