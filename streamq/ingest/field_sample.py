"""A sample of all the fields of an input, from which advice is drawn."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache

FieldSample = Mapping[str, Sequence[str]]
"""Each field of the input, with its text in those of the first records that have it."""

SAMPLE_RECORDS = 1000


class TableSample(FieldSample):
    """The `FieldSample` of a table. A column's text is read only when it is asked for.

    A column whose name is empty or repeated goes by its position, counted from 1.

    Args:
        header: The name of each column. All are empty if the table has no header.
        read_column: Returns the text of the column at an index, counted from 0.
    """

    def __init__(self, header: Sequence[str], read_column: Callable[[int], Sequence[str]]) -> None:
        self.header = header
        self._read_column = cache(read_column)
        counts = Counter(header)
        self._indices: dict[str, int] = {}
        for index, name in enumerate(header):
            if name and counts[name] == 1:
                self._indices[name] = index
            elif str(index + 1) not in counts:
                self._indices[str(index + 1)] = index

    def __getitem__(self, name: str) -> Sequence[str]:
        return self._read_column(self._indices[name])

    def __contains__(self, name: object) -> bool:
        return name in self._indices

    def __iter__(self) -> Iterator[str]:
        return iter(self._indices)

    def __len__(self) -> int:
        return len(self._indices)

    def name_of(self, field: str) -> str:
        """Return the name of the column if `field` is its position, or else `field` itself."""
        index = column_position(field)
        if field in self._indices or index is None or index >= len(self.header):
            return field
        return self.header[index]


def column_position(name: str) -> int | None:
    """Return the index, from 0, of the column that a name such as `3` stands for, if any."""
    is_position = name.isascii() and name.isdecimal() and not name.startswith("0")
    return int(name) - 1 if is_position else None
