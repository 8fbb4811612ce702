"""User ids to salted 64-bit hashes. Checkpoints store the hashes, so this must never change.

The hash is SipHash-2-4 (Aumasson and Bernstein, 2012) of the id's UTF-8 text. Its key is the first
16 bytes of the SHA-256 of the salt. An id made of digits and `.0` is hashed without the `.0`.
"""

import hashlib

import numpy as np
import polars as pl

from streamq.arrays import Bytes, Hashes, Ints, inline, kernel
from streamq.ingest.decoded import CODE, Faults
from streamq.ingest.text import MISSING, Column, Text, as_text

_MISSING_USER, _ROUNDED_USER = CODE["missing_user"], CODE["rounded_user"]
_NO_ID = MISSING | {"NaN", "nan", "None", "undefined"}
_Word = np.uint64


class UserHasher:
    def __init__(self, salt: str) -> None:
        digest = hashlib.sha256(salt.encode(errors="surrogatepass")).digest()
        self._key = np.frombuffer(digest[:16], "<u8").astype(np.uint64)
        blanks = Text.of([word.encode() for word in _NO_ID])
        self._blanks = blanks
        self._blank_hashes: Hashes | None = None

    def __call__(self, column: Column) -> tuple[Hashes, Faults]:
        """The hash of each id, and the reason to reject those that are missing or rounded."""
        if self._blank_hashes is None:
            self._blank_hashes = self._hash(self._blanks, np.empty(0, np.uint64))[0]
        hashes, faults = self._hash(as_text(column), self._blank_hashes)
        if isinstance(column, pl.Series) and column.dtype.is_float():
            exact_below = 2.0**53 if column.dtype == pl.Float64 else 2.0**24
            faults[np.abs(column.to_numpy()) >= exact_below] = _ROUNDED_USER
        return hashes, faults

    def _hash(self, ids: Text, blanks: Hashes) -> tuple[Hashes, Faults]:
        return _hash_ids(ids.data, ids.start, ids.end, self._key, blanks)


@kernel
def _hash_ids(
    data: Bytes, start: Ints, end: Ints, key: Hashes, blanks: Hashes
) -> tuple[Hashes, Faults]:
    hashes = np.empty(len(start), np.uint64)
    faults = np.zeros(len(start), np.uint8)
    for row in range(len(start)):
        at, stop = start[row], end[row]
        if stop - at > 2 and data[stop - 2] == 46 and data[stop - 1] == 48:  # Ends in ".0".
            if _all_digits(data, at + (data[at] == 45), stop - 2):
                stop -= 2
        elif stop - at > 6 and data[stop - 3] == 43 and data[stop - 4] | 32 == 101:  # In "E+19".
            rounded = data[at + 1] | 2 == 46 and _all_digits(data, at + 2, stop - 4)
            faults[row] = _ROUNDED_USER if rounded else 0
        hashed = hashes[row] = _siphash(data, at, stop, key[0], key[1])
        blank = False
        for i in range(len(blanks)):
            blank |= hashed == blanks[i]
        if blank:
            faults[row] = _MISSING_USER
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
