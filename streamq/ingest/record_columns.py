"""Builds the rows of events and of failures from the columns that they share."""

from typing import NamedTuple

import numpy as np

from streamq.arrays import Floats, Hashes, Ints
from streamq.events import NO_EVENTS, Events, SeriesKey
from streamq.ingest.origin_index import RecordOrigins
from streamq.ingest.series_index import LabelCodes, SeriesIndex


class RecordColumns(NamedTuple):
    """The labels, user, time and origin of every record of a batch."""

    series_index: SeriesIndex
    labels: LabelCodes
    user: Hashes
    time: Ints
    origins: RecordOrigins | None

    def events(
        self, keys: tuple[SeriesKey, ...], series: Ints, record: Ints, value: Floats
    ) -> Events:
        """`series`, `record` and `value` have an entry for each row."""
        events = Events(keys, series, self.user[record], self.time[record], value)
        if len(keys) > len(events):
            events = events.without_unused_keys()
        return self.origins.attach(events, record) if self.origins else events

    def failures(self, record: Ints, value_field: Ints) -> Events:
        """`record` and `value_field` have an entry for each failed event."""
        if not len(record):
            return NO_EVENTS
        keys, series, source_rows = self.series_index.assign(self.labels, record, value_field)
        record = record if source_rows is None else record[source_rows]
        return self.events(keys, series, record, np.zeros(len(record)))
