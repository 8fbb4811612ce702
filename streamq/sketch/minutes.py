"""A set of minutes, such as those in which a series had events, at one bit each."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from streamq.arrays import Bools, Ints

MAX_MINUTES = 2**16
"""About 45 days. Of the minutes that are longer before the last, only the first is remembered."""


class Minutes(NamedTuple):
    """A set that is not empty. Minutes are numbered as panes are."""

    first: int
    last: int
    bits: int
    """Bit i stands for the minute `last - i`."""

    @staticmethod
    def of(minutes: Ints) -> "Minutes":
        first, last = int(minutes.min()), int(minutes.max())
        if first == last:
            return Minutes(first, last, 1)
        ages, flags = last - minutes, np.zeros(min(last - first + 1, MAX_MINUTES), np.bool_)
        flags[ages[ages < MAX_MINUTES]] = True
        packed = np.packbits(flags, bitorder="little").tobytes()
        return Minutes(first, last, int.from_bytes(packed, "little"))

    @staticmethod
    def union(sets: Iterable["Minutes"]) -> "Minutes":
        sets = list(sets)
        last, bits = max(one.last for one in sets), 0
        for one in sets:
            bits |= one.bits << min(last - one.last, MAX_MINUTES)
        if bits.bit_length() > MAX_MINUTES:
            bits &= (1 << MAX_MINUTES) - 1
        return Minutes(min(one.first for one in sets), last, bits)

    def before(self, stop: int) -> "Minutes":
        """The minutes before `stop`, which must be after the first."""
        if not (bits := self.bits >> max(self.last + 1 - stop, 0)):
            return Minutes(self.first, self.first, 1)
        empty = (bits & -bits).bit_length() - 1
        return Minutes(self.first, min(self.last, stop - 1) - empty, bits >> empty)

    def flags(self, start: int, stop: int) -> Bools:
        """Whether each minute from `start` up to `stop` is in the set."""
        size = max(stop - start, 0)
        packed = np.frombuffer(
            self._between(start, stop).to_bytes(size // 8 + 1, "little"), np.uint8
        )
        return np.unpackbits(packed, count=size, bitorder="little")[::-1].view(np.bool_)

    def count_between(self, start: int, stop: int) -> int:
        return self._between(start, stop).bit_count()

    def _between(self, start: int, stop: int) -> int:
        """The bits of the minutes in a range. The lowest stands for the one before `stop`."""
        if stop <= start or start > self.last:
            return 0
        shift = self.last - (stop - 1)
        bits = self.bits >> shift if shift >= 0 else self.bits << -shift
        return bits & (1 << stop - start) - 1
