"""Numbers the distinct cells of a column, and remembers them from one batch to the next."""

import numpy as np

from streamq._kernels.dictionary_encode import (
    encode_strings,
)
from streamq.arrays import Ints
from streamq.ingest.text_column import TextColumn


class DictionaryEncoder:
    """Two cells get the same number exactly when their bytes and their parents are equal.

    A parent is any number. With another column's numbers as parents, it numbers pairs of cells.
    """

    def __init__(self) -> None:
        self._entries = np.empty((0, 4), np.int64)
        self._words = np.empty(0, np.int64)

    def number(self, cells: TextColumn, parents: Ints) -> tuple[Ints, Ints]:
        """Each cell's number, and the rows that were given new ones, which count up from zero."""
        numbers, firsts, self._entries, self._words = encode_strings(
            cells.data, cells.start, cells.end, parents, self._entries, self._words
        )
        return numbers, firsts

    @property
    def nbytes(self) -> int:
        return self._entries.nbytes + self._words.nbytes


def distinct(cells: TextColumn) -> tuple[Ints, list[bytes]]:
    """Each cell's index among the distinct cells, and those cells in order of appearance."""
    numbers, firsts = DictionaryEncoder().number(cells, np.zeros(len(cells), np.int64))
    return numbers, cells.take(firsts).cells()
