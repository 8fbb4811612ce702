"""Gives each distinct field of a text column an integer code that lasts across batches."""

import numpy as np

from streamq._kernels.dictionary_encode import encode_strings
from streamq.arrays import Ints
from streamq.ingest.text_column import TextColumn


class DictionaryEncoder:
    """Gives two fields the same code exactly when their bytes and their parents are equal.

    A parent is any integer that the caller attaches to a row. Passing the codes of another column
    as the parents gives a code to each distinct pair of fields.
    """

    def __init__(self) -> None:
        self._entries = np.empty((0, 4), np.int64)
        self._words = np.empty(0, np.int64)

    def encode(self, column: TextColumn, parents: Ints) -> tuple[Ints, Ints]:
        """Return each row's code, and the rows in which a new code first appears.

        Codes count up from zero in order of first appearance.
        """
        codes, new_rows, self._entries, self._words = encode_strings(
            column.data, column.start, column.end, parents, self._entries, self._words
        )
        return codes, new_rows

    @property
    def nbytes(self) -> int:
        return self._entries.nbytes + self._words.nbytes


def dictionary_encode(column: TextColumn) -> tuple[Ints, list[bytes]]:
    """Return each row's index among the distinct fields, and those in order of appearance."""
    codes, new_rows = DictionaryEncoder().encode(column, np.zeros(len(column), np.int64))
    return codes, column.take(new_rows).to_list()
