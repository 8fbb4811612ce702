"""What a pane or window knows about its events besides the per-user counts."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from streamq.arrays import Hashes
from streamq.sketch import distinct_users as distinct
from streamq.sketch.reservoir import Reservoir, offer_each
from streamq.state.chunk import Chunk

_NO_USERS = np.empty(0, np.uint64)


@dataclass(frozen=True, slots=True)
class Sample:
    """Immutable, so snapshots and checkpoints hold it without a copy or a lock."""

    reservoir: Reservoir
    low: float = math.inf
    high: float = -math.inf
    smallest_users: Hashes | None = None
    """The sketch that counts users, once they are folded."""

    @staticmethod
    def plus_each(pairs: Sequence[tuple["Sample", Chunk]]) -> list["Sample"]:
        reservoirs = offer_each([(one.reservoir, chunk.raw, chunk.draws) for one, chunk in pairs])
        samples = [
            Sample(reservoir, min(one.low, new.low), max(one.high, new.high), one.smallest_users)
            for (one, new), reservoir in zip(pairs, reservoirs, strict=True)
        ]
        return Sample.counting_each(samples, [chunk.folded_users for _, chunk in pairs])

    @staticmethod
    def counting_each(
        samples: Sequence["Sample"], users: Sequence[Hashes | None]
    ) -> list["Sample"]:
        """Each sample, with any `users` of its own in its count of folded users."""
        pairs = list(zip(samples, users, strict=True))
        updates = [(one._sketch, new) for one, new in pairs if new is not None]
        sketches = iter(distinct.smallest_each(updates))
        return [
            one if new is None else replace(one, smallest_users=next(sketches))
            for one, new in pairs
        ]

    def counting(self, users: Hashes | None) -> "Sample":
        return self if users is None else Sample.counting_each([self], [users])[0]

    def merge(self, others: Sequence["Sample"]) -> "Sample":
        parts = [self, *others]
        merged = Sample(
            self.reservoir.merge(*(other.reservoir for other in others)),
            min(part.low for part in parts),
            max(part.high for part in parts),
        )
        for part in parts:
            merged = merged.counting(part.smallest_users)
        return merged

    @property
    def nbytes(self) -> int:
        return self.reservoir.values.nbytes + self._sketch.nbytes

    @property
    def _sketch(self) -> Hashes:
        return _NO_USERS if self.smallest_users is None else self.smallest_users
