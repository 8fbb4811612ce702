"""Builds the rows of events and of failures from the columns that they share."""

from typing import NamedTuple

import numpy as np

from streamq.arrays import Floats, Hashes, Ints
from streamq.events import NO_EVENTS, Events, SeriesKey
from streamq.ingest.label_rows import LabelRows
from streamq.ingest.losses import count_losses
from streamq.ingest.origin_index import RecordOrigins
from streamq.ingest.series_index import LabelCodes, SeriesIndex


class Rows(NamedTuple):
    """A row for each series of each of some values. The values' own rows come first."""

    keys: tuple[SeriesKey, ...]
    series: Ints
    value_of: Ints | slice
    """Which value each row is for."""


class RecordColumns(NamedTuple):
    """The labels, user, time, origin and weight of every record of a batch."""

    series_index: SeriesIndex
    label_rows: LabelRows
    labels: LabelCodes
    user: Hashes
    time: Ints
    origins: RecordOrigins | None
    weight: Ints | None

    def rows(self, record: Ints, value_field: Ints) -> Rows:
        """`record` and `value_field` have an entry for each value."""
        label_rows, positions = self.label_rows.of(record)
        fields = value_field if positions is None else value_field[positions]
        keys, series, sources = self.series_index.assign(self.labels, label_rows, fields)
        if sources is None:
            return Rows(keys, series, slice(None) if positions is None else positions)
        return Rows(keys, series, sources if positions is None else positions[sources])

    def events(self, rows: Rows, record: Ints, value: Floats, binned: Ints | None = None) -> Events:
        """`record`, `value` and `binned` have an entry for each value."""
        tally, values = None, len(record)
        if self.weight is not None or self.label_rows.record is not None:
            tally = np.zeros(len(rows.series), np.int64)
            tally[:values] = 1 if binned is None else np.maximum(binned, 1)
        if self.weight is not None and tally is not None:
            weight, plain = self.weight[record], 0 if binned is None else binned
            binned = np.where(weight > 1, weight * tally[:values], plain)
        record = record[rows.value_of]
        events = Events(
            *(rows.keys, rows.series, self.user[record], self.time[record], value[rows.value_of]),
            binned=None if binned is None else binned[rows.value_of],
            tally=tally,
        )
        if len(rows.keys) > len(events):
            events = events.without_unused_keys()
        return self.origins.attach(events, record) if self.origins else events

    def failures(self, record: Ints, value_field: Ints) -> Events:
        """`record` and `value_field` have an entry for each failed event."""
        if not len(record):
            return NO_EVENTS
        return self.events(self.rows(record, value_field), record, np.zeros(len(record)))

    def losses(self, record: Ints, value_field: Ints) -> dict[tuple[SeriesKey, int], int]:
        """Count lost events, which are given in the same way, in each of their experiments."""
        rows, positions = self.label_rows.of(record)
        if positions is not None:
            record, value_field = record[positions], value_field[positions]
        time, weight = self.time[record], None if self.weight is None else self.weight[record]
        return count_losses(self.series_index, self.labels, time, rows, value_field, weight)
