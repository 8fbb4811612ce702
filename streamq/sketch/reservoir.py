"""A uniform sample of bounded size from a stream: Vitter's algorithm R (1985), a batch at a time.

Every value seen is equally likely to be in the sample, also after merges. It holds no user ids.
"""

import math
import operator
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from streamq._kernels.reservoir_sampling import draw_merged, offer_rows
from streamq._kernels.typed_list import typed_list
from streamq.arrays import Floats, contiguous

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
            samples = typed_list([(part._seen, _table(part._values, shape)) for part in parts])
            values = draw_merged(samples, self._size, self._rng).reshape(self._size, *shape)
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
        for (one, rows, _), shape, new in zip(
            offers, shapes, offer_rows(typed_list(jobs)), strict=True
        )
    ]


def _row_shape(samples: Sequence[Floats]) -> tuple[int, ...]:
    shapes = {sample.shape[1:] for sample in samples if len(sample)}
    if len(shapes) > 1:
        raise ValueError(f"a reservoir's rows must all have one shape, got {sorted(shapes)}")
    return shapes.pop() if shapes else ()


def _table(sample: Floats, shape: tuple[int, ...]) -> Floats:
    return contiguous(sample.reshape(len(sample), math.prod(shape)), np.float64)
