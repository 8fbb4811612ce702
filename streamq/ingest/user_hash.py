"""Hashes user ids to 64 bits with a salt. Checkpoints store the hashes, which must not change.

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

_MISSING_IDS = MISSING | {"NaN", "nan", "None", "undefined"}


class UserHasher:
    def __init__(self, salt: str) -> None:
        digest = hashlib.sha256(salt.encode(errors="surrogatepass")).digest()
        self._key = np.frombuffer(digest[:16], "<u8").astype(np.uint64)
        missing_ids = TextColumn.of([word.encode() for word in _MISSING_IDS])
        self._missing_ids = missing_ids
        self._missing_hashes: Hashes | None = None

    def __call__(self, column: Column) -> tuple[Hashes, RejectCodes]:
        """Return the hash of each id, and a reject code for those that are missing or rounded."""
        if self._missing_hashes is None:
            self._missing_hashes = self._hash(self._missing_ids, np.empty(0, np.uint64))[0]
        hashes, reject_codes = self._hash(as_text(column), self._missing_hashes)
        if isinstance(column, pl.Series) and column.dtype.is_float():
            exact_below = 2.0**53 if column.dtype == pl.Float64 else 2.0**24
            reject_codes[np.abs(column.to_numpy()) >= exact_below] = CODE["rounded_user"]
        return hashes, reject_codes

    def _hash(self, ids: TextColumn, missing_hashes: Hashes) -> tuple[Hashes, RejectCodes]:
        return hash_ids(ids.data, ids.start, ids.end, self._key, missing_hashes)
