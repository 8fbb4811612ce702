"""What a pane or window knows about its events besides the per-user counts."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from streamq.arrays import Hashes
from streamq.sketch import distinct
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
        return [
            Sample(
                reservoir, min(one.low, chunk.low), max(one.high, chunk.high), one.smallest_users
            ).counting(chunk.folded_users)
            for (one, chunk), reservoir in zip(pairs, reservoirs, strict=True)
        ]

    def counting(self, users: Hashes | None) -> "Sample":
        """This sample, with `users` in its count of folded users."""
        if users is None:
            return self
        kept = _NO_USERS if self.smallest_users is None else self.smallest_users
        return replace(self, smallest_users=distinct.smallest(kept, users))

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
        sketch = 0 if self.smallest_users is None else self.smallest_users.nbytes
        return self.reservoir.values.nbytes + sketch
