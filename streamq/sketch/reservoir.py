"""A uniform sample of bounded size from a stream: Vitter's algorithm R (1985), a batch at a time.

Every value seen is equally likely to be in the sample, also after merges. It holds no user ids.
"""

import math
import operator
import threading
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from streamq._kernels.reservoir_sampling import draw_merged, offer_rows
from streamq._kernels.typed_list import typed_list
from streamq.arrays import Floats, contiguous

DEFAULT_SIZE = 2000

_MAX_SEEN = 2**62  # The kernels count in 64-bit integers.


class _Contents(NamedTuple):
    """Replaced as a whole and never changed, so that a reader needs no lock."""

    seen: int
    values: Floats


class Reservoir:
    """Keeps a uniform sample of the values added, or of the rows if they are two-dimensional.

    It is thread-safe.

    Args:
        size: The most values that it keeps.
        rng: A seed or a NumPy generator.

    Raises:
        ValueError: If `size` is negative.
    """

    def __init__(
        self, size: int = DEFAULT_SIZE, *, rng: np.random.Generator | int | None = None
    ) -> None:
        if size < 0:
            raise ValueError(f"a reservoir's size cannot be negative, got {size}")
        self._size = operator.index(size)
        self._rng = np.random.default_rng(rng)
        self._contents = _Contents(0, np.empty(0))
        self._lock = threading.Lock()

    @property
    def size(self) -> int:
        """The most values that it keeps."""
        return self._size

    @property
    def seen(self) -> int:
        """How many values the sample stands for."""
        return self._contents.seen

    @property
    def values(self) -> Floats:
        """The sample, read-only and in no particular order."""
        view = self._contents.values.view()
        view.flags.writeable = False
        return view

    def add(self, values: ArrayLike) -> None:
        """Offer values to the sample.

        Args:
            values: A number, an array of numbers, or an array of rows.

        Raises:
            ValueError: If the rows differ in shape from those already added.
        """
        # A view, so that its shape is fixed even if the caller reshapes their array.
        rows = np.atleast_1d(np.asarray(values, np.float64)).view()
        draws = np.zeros(len(rows))
        with self._lock:
            free = self._size - len(self._contents.values)
            self._rng.random(out=draws[free:])  # The rows that fill free slots need no draw.
            (added,) = offer_each([(self, rows, draws)])
            self._contents = added._contents

    def merge(self, *others: "Reservoir") -> "Reservoir":
        """Combine samples, without changing any of them.

        Args:
            *others: Reservoirs of the same size as this one.

        Returns:
            A new reservoir that is a uniform sample of all that these have seen.

        Raises:
            ValueError: If the sizes, or the shapes of the rows, differ.
        """
        for other in others:
            if other.size != self._size:
                raise ValueError(f"cannot merge reservoirs of sizes {self._size} and {other.size}")
        parts = [part._contents for part in (self, *others)]
        seen = _countable(sum(part.seen for part in parts))
        parts = [part for part in parts if len(part.values)]
        if seen <= self._size or not parts:
            values = np.concatenate([part.values for part in parts] or [np.empty(0)])
        else:
            shape = _row_shape([part.values for part in parts])
            samples = typed_list([(part.seen, _as_table(part.values, shape)) for part in parts])
            with self._rng.bit_generator.lock:  # NumPy takes this lock to draw, and Numba does not.
                values = draw_merged(samples, self._size, self._rng).reshape(self._size, *shape)
        return restore_reservoir(self._size, seen, values, self._rng)

    def __repr__(self) -> str:
        return f"Reservoir(size={self._size}, seen={self.seen})"

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_lock": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.Lock())


def restore_reservoir(size: int, seen: int, values: Floats, rng: np.random.Generator) -> Reservoir:
    """A reservoir with the given `seen` and `values`. Raises `ValueError` if they disagree."""
    if len(values) != min(size, _countable(seen)):
        raise ValueError(f"{len(values)} values are not a sample of {size} out of {seen}")
    reservoir = Reservoir(size, rng=rng)
    reservoir._contents = _Contents(seen, values)
    return reservoir


def offer_each(offers: Sequence[tuple[Reservoir, Floats, Floats]]) -> list[Reservoir]:
    """For each (reservoir, rows, a uniform draw per row), a new reservoir that has seen the rows.

    Two reservoirs may use the same draw for a row, provided that they are never merged.
    """
    if not offers:
        return []
    arguments, shapes = [], []
    for reservoir, rows, draws in offers:
        seen, values = reservoir._contents
        shapes.append(shape := _row_shape([values, rows]))
        size = min(reservoir._size, _MAX_SEEN)
        arguments.append((_as_table(values, shape), size, seen, _as_table(rows, shape), draws))
    samples = offer_rows(typed_list(arguments))
    return [
        restore_reservoir(one._size, one.seen + len(rows), new.reshape(len(new), *shape), one._rng)
        for (one, rows, _), shape, new in zip(offers, shapes, samples, strict=True)
    ]


def _countable(seen: int) -> int:
    if seen > _MAX_SEEN:
        raise OverflowError("a reservoir cannot stand for more than 2^62 values")
    return seen


def _row_shape(samples: Sequence[Floats]) -> tuple[int, ...]:
    shapes = {sample.shape[1:] for sample in samples if len(sample)}
    if len(shapes) > 1:
        raise ValueError(f"a reservoir's rows must all have one shape, got {sorted(shapes)}")
    return shapes.pop() if shapes else ()


def _as_table(sample: Floats, shape: tuple[int, ...]) -> Floats:
    """The sample with each row flattened, as the kernels take it."""
    return contiguous(sample.reshape(len(sample), math.prod(shape)), np.float64)
