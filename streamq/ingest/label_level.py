"""Dictionary-encodes a label field within the labels of other fields."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from streamq.arrays import Bools, Ints
from streamq.ingest.dictionary_encoder import DictionaryEncoder
from streamq.ingest.labels import read_labels
from streamq.ingest.reasons import MAX_LABEL_LENGTH
from streamq.ingest.text_column import MISSING, Column, TextColumn, as_text

_MAX_BYTES = 2**21


class LabelLevel:
    """Encodes one label field. A code stands for a label together with its parents' labels.

    Args:
        field: The field's name, or None if no record has it.
        default: The label of a record that has none. If None, that is its parent's label, and this
            level's label takes the place of the parent's in `label_tuples`.
        parent: The level above, which is encoded first.
        missing: The spellings of a missing label.
    """

    def __init__(
        self,
        field: str | None,
        default: str | None,
        parent: "LabelLevel | None" = None,
        missing: frozenset[str] = MISSING,
    ) -> None:
        self.field, self.parent = field or "", parent
        self._default, self._missing = default, missing
        self.encoder = DictionaryEncoder()
        self.label_tuples: list[tuple[str, ...]] = []
        """For each code, its labels from the top level down to this one."""
        self.too_long: list[int] = []
        """The codes whose label is over the length limit."""

    def encode(self, text: TextColumn, parents: Ints) -> Ints:
        """Return each row's code, given its code at the parent level."""
        codes, new_rows = self.encoder.encode(text, parents)
        if len(new_rows):
            name_codes, names = read_labels(text.take(new_rows))
            is_too_long = [len(name) > MAX_LABEL_LENGTH for name in names]
            self.too_long += codes[new_rows[np.array(is_too_long)[name_codes]]].tolist()
            above = self.parent.label_tuples if self.parent else [()]
            pairs = zip(parents[new_rows].tolist(), name_codes.tolist(), strict=True)
            self.label_tuples += [self._labels(above[parent], names[i]) for parent, i in pairs]
        return codes

    def _labels(self, above: tuple[str, ...], name: str) -> tuple[str, ...]:
        if self._default is None:
            return above if name in self._missing else (*above[:-1], name)
        return (*above, self._default if name in self._missing else name)


def encode_levels(
    levels: Sequence[LabelLevel], columns: Mapping[str, Column], wanted: Bools
) -> tuple[dict[LabelLevel, Ints], Bools | None]:
    """Return each record's code at each level, and a mask of those with a label over the limit.

    A mask of None also means that there are none. Records that are not `wanted` have no labels.
    """
    codes: dict[LabelLevel, Ints] = {}
    too_long, all_wanted = None, wanted.all()
    for level in levels:
        column = columns.get(level.field)
        text = TextColumn.empty(len(wanted)) if column is None else as_text(column)
        if not all_wanted:
            text = replace(text, end=np.where(wanted, text.end, text.start))
        parents = codes[level.parent] if level.parent else np.zeros(len(wanted), np.int64)
        codes[level] = level.encode(text, parents)
        if level.too_long:
            too_long_here = np.isin(codes[level], level.too_long)
            too_long = too_long_here if too_long is None else too_long | too_long_here
    return codes, too_long


def are_too_large(levels: Sequence[LabelLevel]) -> bool:
    """Whether it is time to start afresh, as it soon is when a label has unbounded cardinality."""
    return sum(level.encoder.nbytes for level in levels) > _MAX_BYTES
