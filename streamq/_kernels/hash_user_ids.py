"""Hashes user ids with SipHash-2-4."""

import numpy as np

from streamq._kernels.constants import MISSING_USER, ROUNDED_USER, RejectCodes
from streamq._kernels.decorators import inline, kernel
from streamq.arrays import Bytes, Hashes, Ints

_Word = np.uint64


@kernel
def hash_ids(
    data: Bytes, start: Ints, end: Ints, key: Hashes, blanks: Hashes
) -> tuple[Hashes, RejectCodes]:
    hashes = np.empty(len(start), np.uint64)
    faults = np.zeros(len(start), np.uint8)
    for row in range(len(start)):
        at, stop = start[row], end[row]
        if stop - at > 2 and data[stop - 2] == 46 and data[stop - 1] == 48:  # Ends in ".0".
            if _all_digits(data, at + (data[at] == 45), stop - 2):
                stop -= 2
        elif stop - at > 6 and data[stop - 3] == 43 and data[stop - 4] | 32 == 101:  # In "E+19".
            rounded = data[at + 1] | 2 == 46 and _all_digits(data, at + 2, stop - 4)
            faults[row] = ROUNDED_USER if rounded else 0
        hashed = hashes[row] = _siphash(data, at, stop, key[0], key[1])
        blank = False
        for i in range(len(blanks)):
            blank |= hashed == blanks[i]
        if blank:
            faults[row] = MISSING_USER
    return hashes, faults


@inline
def _all_digits(data: Bytes, at: int, stop: int) -> bool:
    while at < stop and 48 <= data[at] <= 57:
        at += 1
    return at == stop


@inline
def _siphash(data: Bytes, at: int, stop: int, k0: _Word, k1: _Word) -> _Word:
    """SipHash-2-4 of `data[at:stop]`."""
    v0, v1 = k0 ^ _Word(0x736F6D6570736575), k1 ^ _Word(0x646F72616E646F6D)
    v2, v3 = k0 ^ _Word(0x6C7967656E657261), k1 ^ _Word(0x7465646279746573)
    for first in range(at, stop + 1, 8):
        word = _Word(0) if first + 8 <= stop else _Word(stop - at) << _Word(56)
        for i in range(min(8, stop - first)):
            word |= _Word(data[_Word(first + i)]) << _Word(8 * i)
        v3 ^= word
        for _ in range(2):
            v0, v1, v2, v3 = _round(v0, v1, v2, v3)
        v0 ^= word
    v2 ^= _Word(255)
    for _ in range(4):
        v0, v1, v2, v3 = _round(v0, v1, v2, v3)
    return v0 ^ v1 ^ v2 ^ v3


@inline
def _round(v0: _Word, v1: _Word, v2: _Word, v3: _Word) -> tuple[_Word, _Word, _Word, _Word]:
    v0, v2 = v0 + v1, v2 + v3
    v1 = (v1 << _Word(13) | v1 >> _Word(51)) ^ v0
    v3 = (v3 << _Word(16) | v3 >> _Word(48)) ^ v2
    v0, v2 = (v0 << _Word(32) | v0 >> _Word(32)) + v3, v2 + v1
    v1 = (v1 << _Word(17) | v1 >> _Word(47)) ^ v2
    v3 = (v3 << _Word(21) | v3 >> _Word(43)) ^ v0
    return v0, v1, v2 << _Word(32) | v2 >> _Word(32), v3
