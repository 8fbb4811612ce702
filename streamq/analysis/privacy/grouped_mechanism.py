"""The default mechanism: noise on the histograms of a few groups of users.

Each group's events are counted twice, by bin and by block of neighbouring bins. The events under
an edge are then some whole blocks and a few bins, so that sum takes the noise of about 2√B counts
and not of all B. The two are reconciled by least squares.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from streamq.analysis.privacy.contribution_bounds import Contributions, family_of
from streamq.analysis.privacy.noise import Noise, scale_for, variance
from streamq.arrays import Floats, Ints
from streamq.events import SeriesKey
from streamq.sketch.bins import Layout, bin_count

GROUPS = 8

_USERS_SHARE = 0.05
"""Of the mechanism's ε, the part that buys the counts of users."""


@dataclass(frozen=True, slots=True)
class Scales:
    """The scales of the noise on a count of events and on a count of users."""

    events: float
    users: float

    @staticmethod
    def of(keys: Sequence[SeriesKey], cap: int, epsilon: float) -> "Scales":
        """A kept event adds one to a bin, one to a block and at most one to a count of users."""
        kept = cap * len(set(map(family_of, keys)))
        return Scales(
            scale_for(2 * kept, epsilon * (1 - _USERS_SHARE)),
            scale_for(kept, epsilon * _USERS_SHARE),
        )


@dataclass(frozen=True, slots=True)
class NoisySeries:
    """All that is released of one series. Counts may be negative: cutting them adds bias."""

    layout: Layout
    cap: int
    scales: Scales
    under: Floats
    """A row for each group: its events under each edge, from the first bin's to the last's end."""
    users: int

    @property
    def events(self) -> float:
        return float(self.under[:, -1].sum())

    def noise_variance(self, p: float) -> Floats:
        """At each edge, the variance that noise gives to (events under it) - p (all events).

        Within a block of m bins the reconciled counts have the covariance I - J / (m + 1).
        """
        bins = self.under.shape[1] - 1
        starts, sizes = _blocks(bins)
        all_under = (1 - p) ** 2 * sizes / (sizes + 1)
        all_over = p**2 * sizes / (sizes + 1)
        others = np.cumsum(all_under) - all_under + all_over.sum() - np.cumsum(all_over)
        edges = np.arange(bins + 1)
        block = np.searchsorted(starts, edges, "right") - 1
        m, k = sizes[block], edges - starts[block]
        own = k * (1 - p) ** 2 + (m - k) * p**2 - (k - p * m) ** 2 / (m + 1)
        total: Floats = GROUPS * variance(self.scales.events) * (others[block] + own)
        return total


def noisy_series(
    contributions: Contributions,
    keys: Sequence[SeriesKey],
    layout: Layout,
    cap: int,
    scales: Scales,
    noise: Noise,
) -> Iterator[NoisySeries]:
    bins = bin_count(layout)
    starts, sizes = _blocks(bins)
    for rows in contributions.of(keys):
        cells = rows.select((pl.col("user") % GROUPS).cast(pl.Int64) * bins + pl.col("bin"))
        exact = np.bincount(cells.to_series().to_numpy(), minlength=GROUPS * bins)
        exact = exact.reshape(GROUPS, bins)
        by_bin = noise(exact, scales.events)
        by_block = noise(np.add.reduceat(exact, starts, axis=1), scales.events)
        users = noise(np.array([rows["user"].n_unique()]), scales.users)
        gaps = by_block - np.add.reduceat(by_bin, starts, axis=1)
        counts = by_bin + np.repeat(gaps / (sizes + 1), sizes, axis=1)
        under = np.pad(counts.cumsum(axis=1), ((0, 0), (1, 0)))
        yield NoisySeries(layout, cap, scales, under, int(users[0]))


def _blocks(bins: int) -> tuple[Ints, Ints]:
    """The first bin of each block, and its number of bins."""
    starts = np.arange(0, bins, math.isqrt(bins))
    return starts, np.diff(starts, append=bins)
