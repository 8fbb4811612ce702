"""Hashes user ids with SipHash-2-4."""

import numpy as np

from streamq._kernels.byte_search import first_bytes, word_at
from streamq._kernels.constants import MISSING_USER, ROUNDED_USER, RejectCodes
from streamq._kernels.decorators import inline, kernel
from streamq.arrays import Bytes, Hashes, Ints

_Word = np.uint64
_DIGIT_0, _DIGIT_9, _DOT, _MINUS, _PLUS, _LOWER_E = b"09.-+e"
_LOWERCASE_BIT = 32


@kernel
def hash_ids(
    data: Bytes, start: Ints, end: Ints, key: Hashes, missing_hashes: Hashes
) -> tuple[Hashes, RejectCodes]:
    """Return the hash and the reject code of each user id.

    An integer followed by `.0` is hashed without the `.0`. An id in scientific notation, such as
    `1.23457E+19`, is rejected as rounded. An id whose hash is in `missing_hashes` is rejected as
    missing. `key` is the two words of the SipHash key.
    """
    hashes = np.empty(len(start), np.uint64)
    reject_codes = np.zeros(len(start), np.uint8)
    for row in range(len(start)):
        pos, stop = start[row], end[row]
        if stop - pos > 2 and data[stop - 2] == _DOT and data[stop - 1] == _DIGIT_0:
            if _all_digits(data, pos + (data[pos] == _MINUS), stop - 2):
                stop -= 2
        elif (
            stop - pos > 6
            and data[stop - 3] == _PLUS
            and data[stop - 4] | _LOWERCASE_BIT == _LOWER_E
        ):
            # The id ends like "E+19". Setting bit 1 turns "," into ".", so both marks match.
            rounded = data[pos + 1] | 2 == _DOT and _all_digits(data, pos + 2, stop - 4)
            reject_codes[row] = ROUNDED_USER if rounded else 0
        hashed = hashes[row] = _siphash(data, pos, stop, key[0], key[1])
        missing = False
        for i in range(len(missing_hashes)):
            missing |= hashed == missing_hashes[i]
        if missing:
            reject_codes[row] = MISSING_USER
    return hashes, reject_codes


@inline
def _all_digits(data: Bytes, pos: int, stop: int) -> bool:
    while pos < stop and _DIGIT_0 <= data[pos] <= _DIGIT_9:
        pos += 1
    return pos == stop


@inline
def _siphash(data: Bytes, pos: int, stop: int, k0: _Word, k1: _Word) -> _Word:
    """Return the SipHash-2-4 of `data[pos:stop]`."""
    v0, v1 = k0 ^ _Word(0x736F6D6570736575), k1 ^ _Word(0x646F72616E646F6D)
    v2, v3 = k0 ^ _Word(0x6C7967656E657261), k1 ^ _Word(0x7465646279746573)
    for first in range(pos, stop + 1, 8):
        word = _Word(0) if first + 8 <= stop else _Word(stop - pos) << _Word(56)
        if first < stop:
            word |= first_bytes(word_at(data, first), stop - first)
        v3 ^= word
        for _ in range(2):
            v0, v1, v2, v3 = _sip_round(v0, v1, v2, v3)
        v0 ^= word
    v2 ^= _Word(255)
    for _ in range(4):
        v0, v1, v2, v3 = _sip_round(v0, v1, v2, v3)
    return v0 ^ v1 ^ v2 ^ v3


@inline
def _sip_round(v0: _Word, v1: _Word, v2: _Word, v3: _Word) -> tuple[_Word, _Word, _Word, _Word]:
    v0, v2 = v0 + v1, v2 + v3
    v1 = (v1 << _Word(13) | v1 >> _Word(51)) ^ v0
    v3 = (v3 << _Word(16) | v3 >> _Word(48)) ^ v2
    v0, v2 = (v0 << _Word(32) | v0 >> _Word(32)) + v3, v2 + v1
    v1 = (v1 << _Word(17) | v1 >> _Word(47)) ^ v2
    v3 = (v3 << _Word(21) | v3 >> _Word(43)) ^ v0
    return v0, v1, v2 << _Word(32) | v2 >> _Word(32), v3
