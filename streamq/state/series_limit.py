"""The limit on the number of series, which keeps a runaway label from taking all memory."""

import logging
from collections import Counter
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from streamq.events import Events, SeriesKey
from streamq.throttled_log import ThrottledLog

TOO_MANY_SERIES = "too_many_series"
"""The reason for rejecting an event whose overall series would pass `max_series`."""
SEGMENT_OVER_LIMIT = "segment_over_limit"
"""The note for an event that is left out of a segment whose series would pass it."""


class Admitted(NamedTuple):
    """The rows that were kept, the series that they add, and counts of the other rows."""

    events: Events
    new: list[SeriesKey]
    rejected: Counter[str]
    notes: Counter[str]


class SeriesLimit:
    def __init__(self, limit: int) -> None:
        self._limit = limit
        self._log = ThrottledLog(logging.getLogger(__name__))

    def admit(self, events: Events, known: Collection[SeriesKey]) -> Admitted:
        """Keep the rows of known series, and of as many new series as there is room for.

        Overall series come before segments, and all the arms of a metric before the next metric.
        """
        keys = events.keys
        counts = events.counts if events.tally is None else np.maximum(events.tally, 1)
        sizes = np.bincount(events.series, counts, len(keys))
        new = [i for i in np.flatnonzero(sizes).tolist() if keys[i] not in known]
        first_of_metric = {keys[i][:2]: i for i in reversed(new)}
        new.sort(key=lambda i: (bool(keys[i].segment), first_of_metric[keys[i][:2]]))
        room = max(self._limit - len(known), 0)
        rejected: Counter[str] = Counter()
        notes: Counter[str] = Counter()
        if refused := new[room:]:
            for i in refused:
                if keys[i].segment:
                    notes[SEGMENT_OVER_LIMIT] += int(sizes[i])
                else:
                    rejected[TOO_MANY_SERIES] += int(sizes[i])
            events = events.take(~np.isin(events.series, refused))
            self._log.warning(
                None,
                "There are %d series, the limit, so %s and other new ones are refused. "
                "Raise max_series, or use labels with fewer values.",
                self._limit,
                keys[refused[0]],
            )
        return Admitted(events, [keys[i] for i in new[:room]], rejected, notes)
