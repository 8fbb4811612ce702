"""Assigns each row to its overall series, and to one more series for each of its segments.

Labels are dictionary-encoded level by level: the experiment, then the metric within it, then the
arm within that. Each segment field is a further level directly below the arm. A build is a level
directly above it, which gives the arm of the records that name none.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from streamq.arrays import Bools, Ints
from streamq.config.input import InputConfig
from streamq.events import NO_ARM, SeriesKey
from streamq.ingest.label_level import LabelLevel, are_too_large, encode_levels
from streamq.ingest.labels import as_label
from streamq.ingest.text_column import MISSING, Column

# "NA" is a real segment: North America as a region, and Namibia as a country.
_MISSING_SEGMENT = MISSING - {"NA"}
_UNASSIGNED, _NO_SERIES = -2, -1


class LabelCodes(NamedTuple):
    """The encoded labels of a batch of records."""

    codes: list[Ints]
    """Each record's code for (experiment, metric, arm), and then its code at each segment level."""
    too_long: Bools | None
    """A mask of the records with a label over the length limit. None also means there are none."""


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
        experiment = LabelLevel(config.experiment, "default")
        above = [experiment, LabelLevel(config.metric, "", experiment)]
        if config.build:
            above.append(LabelLevel(config.build, NO_ARM, above[-1]))
        self._arm = LabelLevel(config.arm, None if config.build else NO_ARM, above[-1])
        segments = [LabelLevel(name, "", self._arm, _MISSING_SEGMENT) for name in config.segments]
        self._levels = [*above, self._arm, *segments]
        self._series = {level: np.empty(0, np.int64) for level in (self._arm, *segments)}
        """The index of each series key, at slot `code * number of value fields + value field`."""
        self._key_indices: dict[SeriesKey, int] = {}
        self._keys: tuple[SeriesKey, ...] = ()

    def encode_labels(self, columns: Mapping[str, Column], wanted: Bools) -> LabelCodes:
        """Encode the labels of the `wanted` records. The codes are valid until the next call."""
        if are_too_large(self._levels):
            self._reset()
        codes, too_long = encode_levels(self._levels, columns, wanted)
        return LabelCodes([codes[level] for level in self._series], too_long)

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
            for level, codes in zip(self._series, labels.codes, strict=True)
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
        series = self._look_up_series(self._arm, slots)
        return list(self._key_indices), series

    def _look_up_series(self, level: LabelLevel, slots: Ints) -> Ints:
        """Return the series at each of the `slots` of `level`, first creating any missing keys."""
        value_count, known = len(self._value_names), self._series[level]
        if new_slots := len(level.label_tuples) * value_count - len(known):
            known = self._series[level] = np.concatenate([known, np.full(new_slots, _UNASSIGNED)])
        if (series := known[slots]).min() != _UNASSIGNED:
            return series
        unassigned = np.unique(slots[series == _UNASSIGNED])
        known[unassigned] = [
            self._key_index(
                level.label_tuples[slot // value_count], level.field, slot % value_count
            )
            for slot in unassigned.tolist()
        ]
        return known[slots]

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
