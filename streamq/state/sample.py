"""What a pane or window keeps besides its counts: a reservoir, extremes, users and failures."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from streamq.arrays import Hashes
from streamq.sketch.distinct_users import sketch_each
from streamq.sketch.reservoir import Reservoir, offer_each
from streamq.state.chunks import Chunk


@dataclass(frozen=True, slots=True)
class Sample:
    """Immutable, so snapshots and checkpoints hold it without a copy or a lock."""

    reservoir: Reservoir
    low: float = math.inf
    high: float = -math.inf
    smallest_users: Hashes | None = None
    """The sketch that counts distinct users. It is kept if and only if they are folded."""
    failures: int = 0

    @staticmethod
    def plus_each(pairs: Sequence[tuple["Sample", Chunk]]) -> list["Sample"]:
        """For each pair, a new sample that also covers the chunk's events."""
        reservoirs = offer_each([(one.reservoir, c.rows.raw, c.rows.draws) for one, c in pairs])
        unions = [[s.smallest_users, c.users] for s, c in pairs if s.smallest_users is not None]
        sketches = iter(sketch_each(unions))
        return [
            Sample(
                reservoir,
                min(one.low, chunk.rows.low),
                max(one.high, chunk.rows.high),
                next(sketches) if one.folded else None,
                one.failures + chunk.rows.failures,
            )
            for (one, chunk), reservoir in zip(pairs, reservoirs, strict=True)
        ]

    @staticmethod
    def with_users(pairs: Sequence[tuple["Sample", Sequence[Hashes]]]) -> list["Sample"]:
        """Each sample with the sketch of the users in some arrays, in place of its own."""
        sketches = sketch_each([users for _, users in pairs])
        return [replace(one, smallest_users=s) for (one, _), s in zip(pairs, sketches, strict=True)]

    def merge(self, others: Sequence["Sample"]) -> "Sample":
        """The sample of all their events. It has no sketch of users."""
        parts = [self, *others]
        return Sample(
            self.reservoir.merge(*(other.reservoir for other in others)),
            min(part.low for part in parts),
            max(part.high for part in parts),
            failures=sum(part.failures for part in parts),
        )

    @property
    def folded(self) -> bool:
        return self.smallest_users is not None

    @property
    def nbytes(self) -> int:
        sketch = self.smallest_users
        return self.reservoir.values.nbytes + (0 if sketch is None else sketch.nbytes)
