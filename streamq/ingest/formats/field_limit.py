"""Learns how many fields the rows of a table have, so that a row with one more is rejected."""

from collections.abc import Sequence

from streamq.arrays import Ints

_ROWS_TO_START = 10
_ROWS_TO_SETTLE = 1000
_NO_LIMIT = 2**62


def named_width(header: Sequence[str]) -> int:
    """Return the number of columns up to the last named one, or of all if none has a name."""
    return max((i + 1 for i, name in enumerate(header) if name), default=len(header))


class FieldLimit:
    """The most fields that a row may have, which is the fewest that any complete row has.

    An unquoted delimiter in a field moves the later fields to the right. If the last of them is
    empty, the row looks like one that merely ends in a delimiter. So empty fields past the last
    name are allowed only as far as every row has them.

    Args:
        fewest: The number of fields that a complete row has at least.
        width: The number of columns in the header, including any without a name.
    """

    def __init__(self, fewest: int, width: int) -> None:
        self._fewest = fewest
        self.most = _NO_LIMIT
        # A table's only column cannot be moved by an empty field.
        self._rows_seen = _ROWS_TO_SETTLE if width == 1 else 0

    def needs_more_rows(self, field_counts: Ints) -> bool:
        """Whether these are the first rows, all with extra fields, and too few to show a habit."""
        few = not self._rows_seen and 0 < len(field_counts) < _ROWS_TO_START
        return few and bool((field_counts > self._fewest).all())

    def learn(self, field_counts: Ints) -> None:
        """Lower the limit to fit these rows. Once it has settled, one odd row cannot change it."""
        if self._rows_seen < _ROWS_TO_SETTLE:
            complete = field_counts[field_counts >= self._fewest]
            self.most = int(complete.min(initial=self.most))
            self._rows_seen += len(complete)
