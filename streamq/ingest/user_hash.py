"""User ids to salted 64-bit hashes. Checkpoints store the hashes, so this must never change.

The hash is SipHash-2-4 (Aumasson and Bernstein, 2012) of the id's UTF-8 text. Its key is the first
16 bytes of the SHA-256 of the salt. An id made of digits and `.0` is hashed without the `.0`.
"""

import hashlib

import numpy as np
import polars as pl

from streamq._kernels.constants import RejectCodes
from streamq._kernels.hash_user_ids import hash_ids
from streamq.arrays import Hashes
from streamq.ingest.reasons import CODE
from streamq.ingest.text_column import MISSING, Column, TextColumn, as_text

_NO_ID = MISSING | {"NaN", "nan", "None", "undefined"}


class UserHasher:
    def __init__(self, salt: str) -> None:
        digest = hashlib.sha256(salt.encode(errors="surrogatepass")).digest()
        self._key = np.frombuffer(digest[:16], "<u8").astype(np.uint64)
        blanks = TextColumn.of([word.encode() for word in _NO_ID])
        self._blanks = blanks
        self._blank_hashes: Hashes | None = None

    def __call__(self, column: Column) -> tuple[Hashes, RejectCodes]:
        """The hash of each id, and the reason to reject those that are missing or rounded."""
        if self._blank_hashes is None:
            self._blank_hashes = self._hash(self._blanks, np.empty(0, np.uint64))[0]
        hashes, faults = self._hash(as_text(column), self._blank_hashes)
        if isinstance(column, pl.Series) and column.dtype.is_float():
            exact_below = 2.0**53 if column.dtype == pl.Float64 else 2.0**24
            faults[np.abs(column.to_numpy()) >= exact_below] = CODE["rounded_user"]
        return hashes, faults

    def _hash(self, ids: TextColumn, blanks: Hashes) -> tuple[Hashes, RejectCodes]:
        return hash_ids(ids.data, ids.start, ids.end, self._key, blanks)
