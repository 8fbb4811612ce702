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
        events: Events, ranges: Sequence[Rows], folded: Bools, config: Config, rng: Generator
    ) -> list["Chunk"]:
        """The chunk of each range of rows. `folded` says which of the events' keys are."""
        layout, users, raw = config.layout, events.user, events.value
        if folded.any():
            users = np.where(folded[events.series], group_of(users), users)
        cells = Cells.of_each(users, layout.index(events.value), events.counts, ranges)
        bounds = raw_bounds = np.array(ranges)
        if events.covariates is not None:
            raw = np.column_stack([raw, events.covariates])
        if events.binned is not None:
            rows = np.flatnonzero(events.binned == 0)
            raw, raw_bounds = raw[rows], np.searchsorted(rows, bounds)
        lows, highs = _extremes(events.value, bounds)
        by_bins = (np.diff(raw_bounds) < np.diff(bounds)).ravel() | (config.reservoir_size == 0)
        lows = np.where(by_bins, layout.lower(layout.index(lows)), lows)
        highs = np.where(by_bins, layout.upper(layout.index(highs)), highs)
        draws = rng.random(len(raw))
        real_users = [events.user[a:b] if folded[events.series[a]] else None for a, b in ranges]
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
