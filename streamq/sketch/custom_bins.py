"""Layouts with few bins, between two bounds: linear, coarse log-linear, or any listed edges.

Values under the first edge share one clipped bin, and those from the last edge up share another.
Stored state records a layout's name alone, so the edges that a name stands for can never change.
"""

import hashlib
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike

from streamq.arrays import Bools, Floats, Ints
from streamq.sketch.bins import MAX_VALUE, MIN_VALUE, LogLinear

MAX_BINS = 100_000


class Edges:
    """A bin from each of the rising `edges` up to, but not including, the next.

    As in the default layout, a bin that ends at 2^-20 reads back as zero.
    """

    def __init__(self, edges: ArrayLike, name: str | None = None) -> None:
        self.edges: Floats = np.array(edges, np.float64) + 0.0  # The sum turns -0.0 into 0.0.
        _require_usable(self.edges)
        self.edges.flags.writeable = False
        digest = hashlib.sha256(self.edges.astype("<f8").tobytes()).hexdigest()[:32]
        self._name = name or f"edges:{len(self.edges) - 1}:{digest}"
        self._lower = np.union1d([0.0], self.edges)
        ends = np.append(self._lower[1:], np.inf)
        self._upper = np.where(ends > MIN_VALUE, ends, 0.0)
        self._clipped: Bools = (self._lower < self.edges[0]) | (self._lower == self.edges[-1])

    @property
    def name(self) -> str:
        return self._name

    def index(self, values: Floats) -> Ints:
        return np.searchsorted(self._lower[1:], values, "right")

    def lower(self, bins: Ints) -> Floats:
        return self._lower[bins]

    def upper(self, bins: Ints) -> Floats:
        return self._upper[bins]

    def clipped(self, bins: Ints) -> Bools:
        return self._clipped[bins]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Edges) and self._name == other._name

    def __hash__(self) -> int:
        return hash(self._name)

    def __repr__(self) -> str:
        return f"<Edges {self._name}>"


def linear(count: int, low: float, high: float) -> Edges:
    """`count` equal bins. Each edge is the float nearest to its exact decimal value."""
    require_bounds(low, high)
    if not 1 <= count <= MAX_BINS:
        raise ValueError(f"a layout has 1 to {MAX_BINS:,} bins, not {count:,}")
    start, stop = Fraction(_decimal_text(low)), Fraction(_decimal_text(high))
    width = (stop - start) / count
    edges = [float(start + i * width) for i in range(count + 1)]
    return Edges(edges, f"linear:{count}:{_decimal_text(low)}:{_decimal_text(high)}")


def bounded(layout: LogLinear, low: float, high: float) -> Edges:
    """The bins of `layout`, cut off at `low` and `high`."""
    require_bounds(low, high)
    first, last = layout.index(np.array([low, high], np.float64))
    edges = np.union1d(layout.lower(np.arange(first + 1, last + 1)), [low, high])
    return Edges(edges, f"{layout.name}:{_decimal_text(low)}:{_decimal_text(high)}")


def require_bounds(low: float, high: float) -> None:
    if not 0 <= low < high <= MAX_VALUE:
        raise ValueError(
            f"the bounds must rise, from 0 or more to at most 2^44; got {low:g} and {high:g}"
        )


def _require_usable(edges: Floats) -> None:
    if edges.ndim != 1 or not 2 <= len(edges) <= MAX_BINS + 1:
        raise ValueError(f"a layout has 2 to {MAX_BINS + 1:,} edges, not {edges.size:,}")
    recordable = (edges == 0) | ((edges >= MIN_VALUE) & (edges <= MAX_VALUE))
    if not recordable.all():
        raise ValueError(f"an edge is 0 or from 2^-20 to 2^44, not {edges[~recordable][0]:g}")
    if len(falls := np.flatnonzero(np.diff(edges) <= 0)):
        before, after = edges[falls[0] : falls[0] + 2]
        raise ValueError(
            f"the edges must rise, but {_decimal_text(after)} follows {_decimal_text(before)}"
        )


def _decimal_text(bound: float) -> str:
    """The shortest decimal that reads back as `bound`."""
    return repr(float(bound) + 0.0).removesuffix(".0")
