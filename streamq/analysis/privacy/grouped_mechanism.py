"""The default mechanism, which adds noise to the histograms of a few groups of users.

Each group's events are counted twice: by bin, and by block of adjacent bins. The number of events
below an edge is then the sum of some full blocks and a few bins, so with B bins it carries the
noise of about 2√B counts and not B. The two sets of counts are reconciled by least squares.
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
"""The share of the mechanism's ε that is spent on the counts of users."""


@dataclass(frozen=True, slots=True)
class NoiseScales:
    """The scales of the noise on a count of events and on a count of users."""

    events: float
    users: float

    @staticmethod
    def for_budget(keys: Sequence[SeriesKey], cap: int, epsilon: float) -> "NoiseScales":
        """Return the scales that spend `epsilon` on the series `keys`.

        Each kept event adds one to a bin, one to a block, and at most one to a count of users.
        """
        events_per_user = cap * len(set(map(family_of, keys)))
        return NoiseScales(
            scale_for(2 * events_per_user, epsilon * (1 - _USERS_SHARE)),
            scale_for(events_per_user, epsilon * _USERS_SHARE),
        )


@dataclass(frozen=True, slots=True)
class NoisySeries:
    """Everything that is released about one series.

    Counts may be negative, because clamping them at zero would add bias.
    """

    layout: Layout
    cap: int
    scales: NoiseScales
    cumulative: Floats
    """The number of events below each bin edge, outer edges included, with a row per group."""
    users: int

    @property
    def events(self) -> float:
        return float(self.cumulative[:, -1].sum())

    def noise_variance(self, p: float) -> Floats:
        """Return the noise variance of (events below the edge) - p × (all events) at each edge.

        Within a block of m bins, the reconciled counts have covariance I - J / (m + 1), where J is
        the matrix of ones.
        """
        bins = self.cumulative.shape[1] - 1
        starts, sizes = _blocks(bins)
        if_below = (1 - p) ** 2 * sizes / (sizes + 1)
        if_above = p**2 * sizes / (sizes + 1)
        other_blocks = np.cumsum(if_below) - if_below + if_above.sum() - np.cumsum(if_above)
        edges = np.arange(bins + 1)
        block = np.searchsorted(starts, edges, "right") - 1
        m, k = sizes[block], edges - starts[block]
        own_block = k * (1 - p) ** 2 + (m - k) * p**2 - (k - p * m) ** 2 / (m + 1)
        total: Floats = GROUPS * variance(self.scales.events) * (other_blocks[block] + own_block)
        return total


def noisy_series(
    contributions: Contributions,
    keys: Sequence[SeriesKey],
    layout: Layout,
    cap: int,
    scales: NoiseScales,
    noise: Noise,
) -> Iterator[NoisySeries]:
    """Yield the noisy histograms and the noisy user count of each series in `keys`."""
    bins = bin_count(layout)
    starts, sizes = _blocks(bins)
    for rows in contributions.rows_of(keys):
        cells = rows.select((pl.col("user") % GROUPS).cast(pl.Int64) * bins + pl.col("bin"))
        exact = np.bincount(cells.to_series().to_numpy(), minlength=GROUPS * bins)
        exact = exact.reshape(GROUPS, bins)
        by_bin = noise(exact, scales.events)
        by_block = noise(np.add.reduceat(exact, starts, axis=1), scales.events)
        users = noise(np.array([rows["user"].n_unique()]), scales.users)
        discrepancies = by_block - np.add.reduceat(by_bin, starts, axis=1)
        counts = by_bin + np.repeat(discrepancies / (sizes + 1), sizes, axis=1)
        cumulative = np.pad(counts.cumsum(axis=1), ((0, 0), (1, 0)))
        yield NoisySeries(layout, cap, scales, cumulative, int(users[0]))


def _blocks(bins: int) -> tuple[Ints, Ints]:
    """Return the first bin of each block, and the number of bins in it."""
    starts = np.arange(0, bins, math.isqrt(bins))
    return starts, np.diff(starts, append=bins)
