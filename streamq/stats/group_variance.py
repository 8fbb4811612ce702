"""Design effects from hashed groups of users, which are the same in every arm.

A design effect is a variance divided by what it would be for independent events. A group has S of
its N events below a cut, or failed, and so moves its side's share q by (S - qN) / ΣN. The variance
of a difference between two sides is the sum of squares of the groups' differences in that. What a
user who is on both sides has in common with themselves then cancels.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamq.arrays import Floats

MAX_FREEDOM = 1e6
"""The degrees of freedom of a variance that is as good as known."""


class Groups(NamedTuple):
    """The events of one side, which may be weighted."""

    counts: Floats
    """A row for each group, and a column for each bin."""
    size: float
    """How many unweighted independent events would give shares of the same variance."""

    @property
    def occupied(self) -> int:
        return int(np.count_nonzero(self.counts.any(axis=1)))

    @property
    def freedom(self) -> float:
        """As in `clustering.degrees_of_freedom`."""
        events = self.counts.sum(axis=1)
        return float(events.sum() / events.max() - 1)


def design_effect_at(arm: Groups, control: Groups, p: Floats) -> Floats:
    """That of the difference in the shares below each side's own `p` quantiles. It is at least 1.

    A cut inside a bin gives every group the same fraction of it, which hides some variance. That
    is added back as if the events were independent, or, where the bin holds much of the data, as if
    all of a user's events were alike.
    """
    (moves, hidden, crowding), (other_moves, other_hidden, other_crowding) = (
        _cut(side.counts, p) for side in (arm, control)
    )
    independent = 1 / arm.size + 1 / control.size
    shares, other_shares = (side.counts.sum(axis=1) / side.counts.sum() for side in (arm, control))
    all_alike = np.square(shares - other_shares).sum()
    alike = np.minimum(4 * np.maximum(crowding, other_crowding) ** 2, 1)
    variance = np.square(moves - other_moves).sum(axis=0) * _small_sample_factor([arm, control])
    variance += (hidden + other_hidden) / 2 * (independent + alike * all_alike)
    design_effect: Floats = np.maximum(variance / (p * (1 - p) * independent), 1)
    return design_effect


def design_effect_of_share(*sides: Groups) -> float:
    """That of the share in the first bin, or of its difference between two sides. At least 1."""
    moves, independent = np.zeros(len(sides[0].counts)), 0.0
    for sign, (counts, size) in zip((1, -1), sides, strict=False):
        events = counts.sum(axis=1)
        share = counts[:, 0].sum() / events.sum()
        moves += sign * (counts[:, 0] - share * events) / events.sum()
        independent += share * (1 - share) / size
    variance = float(np.square(moves).sum()) * _small_sample_factor(sides)
    return max(variance / independent, 1.0) if independent > 0 else 1.0


def paired_freedom(freedom: float, design_effect: Floats | float) -> Floats:
    """Satterthwaite's degrees of freedom, as only the variance beyond independence is estimated."""
    estimated_share = np.maximum(1 - 1 / design_effect, 1e-3)
    return np.asarray(np.minimum(freedom / estimated_share**2, MAX_FREEDOM))


def _small_sample_factor(sides: Sequence[Groups]) -> float:
    groups = max(min(side.occupied for side in sides), 2)
    return groups / (groups - 1)


def _cut(counts: Floats, p: Floats) -> tuple[Floats, Floats, Floats]:
    """At each `p`: how far each group moves the share, the hidden variance, the bin's share."""
    shares = counts / counts.sum()
    through = shares.cumsum(axis=1)
    overall = through.sum(axis=0)
    position = np.minimum(overall.searchsorted(p), len(overall) - 1)
    in_bin = shares[:, position].sum(axis=0)
    above = (overall[position] - p) / in_bin
    moves = through[:, position] - above * shares[:, position] - p * through[:, -1:]
    return moves, above * (1 - above) * in_bin, in_bin
