"""Assigns each row to its overall series, and to one more series for each of its segments.

Labels are dictionary-encoded level by level: the experiment, then the metric within it, then the
arm within that. Each segment field is a further level directly below the arm.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from streamq.arrays import Bools, Ints
from streamq.config.input import InputConfig
from streamq.events import NO_ARM, SeriesKey
from streamq.ingest.dictionary_encoder import DictionaryEncoder
from streamq.ingest.labels import as_label, read_labels
from streamq.ingest.reasons import MAX_LABEL_LENGTH
from streamq.ingest.text_column import MISSING, Column, TextColumn, as_text

# "NA" is a real segment: North America as a region, and Namibia as a country.
_MISSING_SEGMENT = MISSING - {"NA"}
_MAX_BYTES = 2**21
_UNASSIGNED, _NO_SERIES = -2, -1


class LabelCodes(NamedTuple):
    """The encoded labels of a batch of records."""

    codes: list[Ints]
    """Each record's code for (experiment, metric, arm), and then its code at each segment level."""
    too_long: Bools | None
    """A mask of the records with a label over the length limit. None also means there are none."""


class _LabelLevel:
    """Encodes one label field. A code stands for a label together with its parents' labels."""

    def __init__(self, field: str, default: str, missing: frozenset[str] = MISSING) -> None:
        self.field, self._default, self._missing = field, default, missing
        self.encoder = DictionaryEncoder()
        self.label_tuples: list[tuple[str, ...]] = []
        """For each code, its labels from the experiment down to this level."""
        self.too_long: list[int] = []
        """The codes whose label is over the length limit."""
        self.series = np.empty(0, np.int64)
        """The index of each series key, at slot `code * number of value fields + value field`."""

    def encode(self, text: TextColumn, parents: Ints, parent_tuples: list[tuple[str, ...]]) -> Ints:
        """Return each row's code, given the codes and the label tuples of the parent level."""
        codes, new_rows = self.encoder.encode(text, parents)
        if len(new_rows):
            name_codes, names = read_labels(text.take(new_rows))
            names = [self._default if name in self._missing else name for name in names]
            is_too_long = [len(name) > MAX_LABEL_LENGTH for name in names]
            self.too_long += codes[new_rows[np.array(is_too_long)[name_codes]]].tolist()
            pairs = zip(parents[new_rows].tolist(), name_codes.tolist(), strict=True)
            self.label_tuples += [
                (*parent_tuples[parent], names[name_code]) for parent, name_code in pairs
            ]
        return codes


class SeriesIndex:
    """Maps labels to series keys, and remembers the mapping from one batch to the next.

    Only new labels are processed in Python, so many series cost little more than one. The index is
    reset when it grows large, as it does when a label has unbounded cardinality.
    """

    def __init__(self, config: InputConfig) -> None:
        self._config = config
        self._value_names = list(map(as_label, config.value))
        self._reset()

    def _reset(self) -> None:
        config = self._config
        self._levels = [
            _LabelLevel(config.experiment, "default"),
            _LabelLevel(config.metric, ""),
            _LabelLevel(config.arm, NO_ARM),
            *(_LabelLevel(name, "", _MISSING_SEGMENT) for name in dict.fromkeys(config.segments)),
        ]
        self._key_indices: dict[SeriesKey, int] = {}
        self._keys: tuple[SeriesKey, ...] = ()

    def encode_labels(self, columns: Mapping[str, Column], wanted: Bools) -> LabelCodes:
        """Encode the labels of the `wanted` records. The codes are valid until the next call."""
        if sum(level.encoder.nbytes for level in self._levels) > _MAX_BYTES:
            self._reset()
        level_codes, too_long, all_wanted = [], None, wanted.all()
        parents = np.zeros(len(wanted), np.int64)
        parent_tuples: list[tuple[str, ...]] = [()]
        for depth, level in enumerate(self._levels):
            column = columns.get(level.field)
            text = TextColumn.empty(len(wanted)) if column is None else as_text(column)
            if not all_wanted:
                text = replace(text, end=np.where(wanted, text.end, text.start))
            level_codes.append(codes := level.encode(text, parents, parent_tuples))
            # The first three levels nest. Every segment level has the arm as its parent.
            if depth < 3:
                parents, parent_tuples = codes, level.label_tuples
            if level.too_long:
                too_long_here = np.isin(codes, level.too_long)
                too_long = too_long_here if too_long is None else too_long | too_long_here
        return LabelCodes(level_codes[2:], too_long)

    def assign(
        self, labels: LabelCodes, record: Ints, value_field: Ints
    ) -> tuple[tuple[SeriesKey, ...], Ints, Ints | None]:
        """Expand each input row into one output row for each series that it belongs to.

        Args:
            labels: The result of `encode_labels` for this batch.
            record: The record that each input row came from.
            value_field: The index of the value field that each input row came from.

        Returns:
            All known series keys, as the same tuple object until a key is added; each output row's
            index into those keys; and the input row of each output row, or None if the output rows
            are the input rows.
        """
        series, *segments = (
            self._look_up_series(level, codes[record] * len(self._value_names) + value_field)
            for level, codes in zip(self._levels[2:], labels.codes, strict=True)
        )
        if len(self._key_indices) > len(self._keys):
            self._keys = tuple(self._key_indices)
        source_rows = None
        if segments:
            series = np.concatenate([series, *segments])
            rows = np.flatnonzero(series != _NO_SERIES)
            series, source_rows = series[rows], rows % len(record)
        return self._keys, series, source_rows

    def overall_series(
        self, labels: LabelCodes, record: Ints, value_field: Ints
    ) -> tuple[list[SeriesKey], Ints]:
        """Like `assign`, for the overall series alone: the keys, and each row's index into them."""
        slots = labels.codes[0][record] * len(self._value_names) + value_field
        series = self._look_up_series(self._levels[2], slots)
        return list(self._key_indices), series

    def _look_up_series(self, level: _LabelLevel, slots: Ints) -> Ints:
        """Return `level.series[slots]`, first creating any series keys that it lacks."""
        value_count = len(self._value_names)
        if new_slots := len(level.label_tuples) * value_count - len(level.series):
            level.series = np.concatenate([level.series, np.full(new_slots, _UNASSIGNED)])
        if (series := level.series[slots]).min() != _UNASSIGNED:
            return series
        unassigned = np.unique(slots[series == _UNASSIGNED])
        level.series[unassigned] = [
            self._key_index(
                level.label_tuples[slot // value_count], level.field, slot % value_count
            )
            for slot in unassigned.tolist()
        ]
        return level.series[slots]

    def _key_index(self, labels: tuple[str, ...], last_field: str, value_field: int) -> int:
        """Return the index of the key for `labels`, or `_NO_SERIES` if the segment is empty."""
        if labels[3:] == ("",):
            return _NO_SERIES
        metric, name = labels[1], self._value_names[value_field]
        if metric and len(self._value_names) > 1:
            metric = f"{metric}.{name}"
        segment = ((last_field, labels[3]),) if len(labels) > 3 else ()
        key = SeriesKey(labels[0], metric or name, labels[2], segment)
        return self._key_indices.setdefault(key, len(self._key_indices))
