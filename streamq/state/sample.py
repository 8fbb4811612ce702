"""What a pane or window keeps besides per-user counts: a reservoir, extremes and a user count."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from streamq.arrays import Hashes
from streamq.sketch import distinct_users
from streamq.sketch.reservoir import Reservoir, offer_each
from streamq.state.chunks import Chunk

_NO_USERS = np.empty(0, np.uint64)


@dataclass(frozen=True, slots=True)
class Sample:
    """Immutable, so snapshots and checkpoints hold it without a copy or a lock."""

    reservoir: Reservoir
    low: float = math.inf
    high: float = -math.inf
    smallest_users: Hashes | None = None
    """The sketch that counts distinct users. Only a folded series needs one."""

    @staticmethod
    def plus_each(pairs: Sequence[tuple["Sample", Chunk]]) -> list["Sample"]:
        """For each pair, a new sample that also covers the chunk's events."""
        reservoirs = offer_each([(one.reservoir, chunk.raw, chunk.draws) for one, chunk in pairs])
        samples = [
            Sample(reservoir, min(one.low, new.low), max(one.high, new.high), one.smallest_users)
            for (one, new), reservoir in zip(pairs, reservoirs, strict=True)
        ]
        return _with_users(samples, [chunk.folded_users for _, chunk in pairs])

    def with_users(self, users: Hashes | None) -> "Sample":
        """This sample, with `users` added to its count of distinct users."""
        return self if users is None else _with_users([self], [users])[0]

    def merge(self, others: Sequence["Sample"]) -> "Sample":
        parts = [self, *others]
        merged = Sample(
            self.reservoir.merge(*(other.reservoir for other in others)),
            min(part.low for part in parts),
            max(part.high for part in parts),
        )
        for part in parts:
            merged = merged.with_users(part.smallest_users)
        return merged

    @property
    def nbytes(self) -> int:
        return self.reservoir.values.nbytes + _sketch(self).nbytes


def _with_users(samples: Sequence[Sample], users: Sequence[Hashes | None]) -> list[Sample]:
    """`Sample.with_users` for many samples, in one kernel call."""
    pairs = list(zip(samples, users, strict=True))
    updates = [(_sketch(one), new) for one, new in pairs if new is not None]
    sketches = iter(distinct_users.smallest_each(updates))
    return [
        one if new is None else replace(one, smallest_users=next(sketches)) for one, new in pairs
    ]


def _sketch(sample: Sample) -> Hashes:
    return _NO_USERS if sample.smallest_users is None else sample.smallest_users
