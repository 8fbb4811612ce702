"""Bin layouts: from a value to its bin, and from a bin to its edges.

The default is log-linear, with 1,024 bins to each power of two from 2^-20 to 2^44, so no bin is
wider than 0.1% of its values whatever their unit. Its edges are those of an HdrHistogram with
three significant digits. Bin 0 holds zero and everything under 2^-20, and reads back as zero.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from streamq.arrays import Bools, Floats, Ints

MIN_VALUE = 2.0**-20
MAX_VALUE = 2.0**44
"""Values from zero up to, but not including, this one can be recorded."""


_MANTISSA_BITS = 52
_MIN_PATTERN = int(np.float64(MIN_VALUE).view(np.int64))


class Layout(Protocol):
    """Divides the recordable values into consecutive bins. Equal layouts compare equal."""

    def __hash__(self) -> int: ...

    @property
    def name(self) -> str:
        """Identifies the layout. Stored state records the name, so it can never change."""

    def index(self, values: Floats) -> Ints:
        """The bin of each value."""

    def lower(self, bins: Ints) -> Floats:
        """The least value of each bin."""

    def upper(self, bins: Ints) -> Floats:
        """The value at which each bin ends, which is infinity if nothing bounds it."""

    def clipped(self, bins: Ints) -> Bools:
        """Whether each bin lies outside the layout's bounds, so that it gives no estimate."""


@dataclass(frozen=True)
class LogLinear:
    """2^`bits` equal bins to each power of two: a float's exponent and top mantissa bits."""

    bits: int = 10

    @property
    def name(self) -> str:
        return f"log-linear:{2**self.bits}"

    def index(self, values: Floats) -> Ints:
        # Clipping first also takes care of -0.0, whose sign bit would overflow the subtraction.
        patterns: Ints = np.maximum(np.ascontiguousarray(values).view(np.int64), _MIN_PATTERN - 1)
        patterns -= _MIN_PATTERN - (1 << (_MANTISSA_BITS - self.bits))
        patterns >>= _MANTISSA_BITS - self.bits
        return patterns

    def lower(self, bins: Ints) -> Floats:
        return np.where(bins > 0, self._edge(bins - 1), 0.0)

    def upper(self, bins: Ints) -> Floats:
        return np.where(bins > 0, self._edge(bins), 0.0)

    def clipped(self, bins: Ints) -> Bools:
        return np.zeros(np.shape(bins), np.bool_)

    def _edge(self, steps: Ints) -> Floats:
        patterns = (np.asarray(steps, np.int64) << (_MANTISSA_BITS - self.bits)) + _MIN_PATTERN
        return patterns.view(np.float64)


DEFAULT_LAYOUT = LogLinear()


def bin_count(layout: Layout) -> int:
    """How many bins a recordable value can fall in, clipped ones included."""
    return int(layout.index(np.array([np.nextafter(MAX_VALUE, 0)]))[0]) + 1


def require_same_layout(one: Layout, other: Layout) -> None:
    """Refuse to mix counts whose bins mean different things."""
    if one != other:
        raise ValueError(f"cannot merge different bin layouts: {one.name} and {other.name}")
