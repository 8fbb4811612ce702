"""A uniform sample of bounded size from a stream: Vitter's algorithm R (1985), a batch at a time.

Every value seen is equally likely to be in the sample, also after merges. It holds no user ids.
"""

import math
import operator
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from streamq.arrays import Floats, brief_kernel, kernel, plain
from streamq.jobs import Listed, listed

DEFAULT_SIZE = 2000


class Reservoir:
    """Keeps up to `size` of the values added, or of the rows if they are two-dimensional.

    `rng` is a seed or a NumPy generator.
    """

    def __init__(
        self, size: int = DEFAULT_SIZE, *, rng: np.random.Generator | int | None = None
    ) -> None:
        if size < 0:
            raise ValueError(f"a reservoir's size cannot be negative, got {size}")
        self._size = operator.index(size)
        self._rng = np.random.default_rng(rng)
        self._seen = 0
        self._values: Floats = np.empty(0)  # Replaced, never changed, so copies can share it.

    @property
    def size(self) -> int:
        """The most values that it keeps."""
        return self._size

    @property
    def seen(self) -> int:
        """How many values the sample stands for."""
        return self._seen

    @property
    def values(self) -> Floats:
        """The sample, read-only and in no particular order."""
        view = self._values.view()
        view.flags.writeable = False
        return view

    def add(self, values: ArrayLike) -> None:
        """Offer each of `values` to the sample."""
        rows = np.atleast_1d(np.asarray(values, np.float64))
        draws = np.zeros(len(rows))
        self._rng.random(out=draws[self._size - len(self._values) :])  # The others have room.
        (added,) = offer_each([(self, rows, draws)])
        self._seen, self._values = added._seen, added._values

    def merge(self, *others: "Reservoir") -> "Reservoir":
        """A new reservoir that is a uniform sample of all that this one and `others` have seen."""
        for other in others:
            if other.size != self._size:
                raise ValueError(f"cannot merge reservoirs of sizes {self._size} and {other.size}")
        parts = [part for part in (self, *others) if len(part._values)]
        seen = self._seen + sum(other._seen for other in others)
        if seen <= self._size or not parts:
            values = np.concatenate([part._values for part in parts] or [np.empty(0)])
        else:
            shape = _row_shape([part._values for part in parts])
            samples = listed([(part._seen, _table(part._values, shape)) for part in parts])
            values = _draw(samples, self._size, self._rng).reshape(self._size, *shape)
        return restore_reservoir(self._size, seen, values, self._rng)

    def __repr__(self) -> str:
        return f"Reservoir(size={self._size}, seen={self._seen})"


def restore_reservoir(size: int, seen: int, values: Floats, rng: np.random.Generator) -> Reservoir:
    """The reservoir whose `seen` and `values` these were."""
    if len(values) != min(size, seen):
        raise ValueError(f"{len(values)} values are not a sample of {size} out of {seen}")
    reservoir = Reservoir(size, rng=rng)
    reservoir._seen, reservoir._values = seen, values
    return reservoir


def offer_each(offers: Sequence[tuple[Reservoir, Floats, Floats]]) -> list[Reservoir]:
    """What each reservoir would be after some rows, which have a uniform draw each.

    Reservoirs may share a row's draw, unless they are ever merged.
    """
    if not offers:
        return []
    shapes = [_row_shape([reservoir._values, rows]) for reservoir, rows, _ in offers]
    jobs = [
        (_table(one._values, shape), min(one._size, 2**62), one._seen, _table(rows, shape), draws)
        for (one, rows, draws), shape in zip(offers, shapes, strict=True)
    ]
    return [
        restore_reservoir(one._size, one._seen + len(rows), new.reshape(len(new), *shape), one._rng)
        for (one, rows, _), shape, new in zip(offers, shapes, _offer(listed(jobs)), strict=True)
    ]


def _row_shape(samples: Sequence[Floats]) -> tuple[int, ...]:
    shapes = {sample.shape[1:] for sample in samples if len(sample)}
    if len(shapes) > 1:
        raise ValueError(f"a reservoir's rows must all have one shape, got {sorted(shapes)}")
    return shapes.pop() if shapes else ()


def _table(sample: Floats, shape: tuple[int, ...]) -> Floats:
    return plain(sample.reshape(len(sample), math.prod(shape)), np.float64)


@kernel
def _offer(jobs: Listed[tuple[Floats, int, int, Floats, Floats]]) -> list[Floats]:
    """Once a sample is full, the i-th row seen takes a random slot with probability size / i."""
    samples = []
    for old, size, seen, rows, draws in jobs.items:
        kept = min(size, seen + len(rows))
        chosen = np.full(kept + 1, -1)  # The last place takes the rows that get no slot.
        for row in range(len(rows)):
            slot = seen + row if seen + row < size else int(draws[row] * (seen + row + 1))
            chosen[np.uint64(min(slot, kept))] = row
        sample = np.empty((kept, old.shape[1]))
        for column in range(old.shape[1]):
            for slot in range(kept):
                row = chosen[slot]
                sample[slot, column] = old[slot, column] if row < 0 else rows[row, column]
        samples.append(sample)
    return samples


@brief_kernel
def _draw(samples: Listed[tuple[int, Floats]], size: int, rng: np.random.Generator) -> Floats:
    """Draw without replacement from all that the parts have seen.

    A part's share is hypergeometric: a draw counts unless it falls on one of as many of the part's
    events as were drawn before. Any of the rows that its sample has left can then stand for it.
    """
    parts = samples.items
    ends, firsts = np.zeros(len(parts) + 1, np.int64), np.zeros(len(parts) + 1, np.int64)
    for part in range(len(parts)):
        ends[part + 1] = ends[part] + parts[part][0]
        firsts[part + 1] = firsts[part] + len(parts[part][1])
    shares, drawn = np.zeros(len(parts), np.int64), 0
    while drawn < size:
        event = int(rng.random() * ends[-1])
        part = 0
        for i in range(1, len(parts)):
            part += ends[i] <= event
        if event - ends[part] >= shares[part]:
            shares[part] += 1
            drawn += 1
    merged, used = np.empty((size, parts[0][1].shape[1])), np.zeros(firsts[-1], np.bool_)
    for part in range(len(parts)):
        sample, stop = parts[part][1], drawn - shares[part]
        while drawn > stop:
            row = int(rng.random() * len(sample))
            if not used[firsts[part] + row]:
                used[firsts[part] + row], drawn = True, drawn - 1
                for column in range(sample.shape[1]):
                    merged[drawn, column] = sample[row, column]
    return merged
