"""Reads the times of one input, batch by batch: settles its order of dates and applies its zone."""

from typing import NamedTuple

import numpy as np

from streamq._kernels.parse_dates import from_dates
from streamq._kernels.parse_times import BAD_TIME
from streamq.arrays import Bools, Ints
from streamq.config.input import InputConfig, parse_time_zone
from streamq.ingest.date_order import AMBIGUOUS_DATE, DateOrder
from streamq.ingest.records import Records
from streamq.ingest.text_column import Column, as_text
from streamq.ingest.time_zones import LocalClock
from streamq.ingest.times import parse_times


class Times(NamedTuple):
    """The times of a batch of records."""

    utc: Ints
    """Epoch milliseconds, or `NO_TIME`, `AMBIGUOUS_DATE` or `BAD_TIME`."""
    written: Ints
    """The same before `time_zone` was applied."""
    zoneless: Bools | None
    in_clock_change: Bools | None
    """Which local times the clocks skipped, or showed twice with nothing to say which is meant."""
    order: DateOrder


class UnsettledDatesError(Exception):
    """A batch has dates that can be read both ways. The caller should look at later batches."""

    def __init__(self, example: str, has_other_times: bool) -> None:
        super().__init__()
        self.example, self.has_other_times = example, has_other_times


class TimeReader:
    def __init__(self, config: InputConfig) -> None:
        self._config, self._zone = config, parse_time_zone(config.time_zone)
        self.restart(can_look_ahead=False)

    def restart(self, *, can_look_ahead: bool) -> None:
        """Start another input, which may write its dates in another order."""
        self.order, self._clock = DateOrder(), LocalClock(self._zone)
        self.can_look_ahead = can_look_ahead
        """If so, `read` raises `UnsettledDatesError` in place of giving `AMBIGUOUS_DATE`."""

    def read(self, records: Records, wanted: Bools, arrival_ms: int) -> Times | None:
        """Return the time of each record, or None if the batch has no time field."""
        if (column := records.columns.get(self._config.time)) is None:
            return None
        trusted = records.reject_codes == 0
        written, zoneless = parse_times(column, self._config.time_format, self.order, trusted)
        if self.can_look_ahead and written.min(initial=0) == AMBIGUOUS_DATE:
            _raise_if_ambiguous(column, written, wanted)
        # Kafka's timestamps and those of a histogram log are epoch times in a column of datetimes.
        if self._config.time == "kafka:timestamp" or records.divisors is not None:
            zoneless = None
        if zoneless is None or self._clock.is_utc:
            return Times(written, written, zoneless, None, self.order)
        utc, in_clock_change = written.copy(), np.zeros(len(written), np.bool_)
        converted, in_clock_change[zoneless] = self._clock.to_utc(written[zoneless], arrival_ms)
        utc[zoneless] = np.maximum(converted, BAD_TIME)
        return Times(utc, written, zoneless, in_clock_change, self.order)

    def look_at(self, records: Records) -> None:
        """Let the dates of a later batch count toward settling the order."""
        if (column := records.columns.get(self._config.time)) is not None:
            parse_times(column, self._config.time_format, self.order, records.reject_codes == 0)


def _raise_if_ambiguous(column: Column, written: Ints, wanted: Bools) -> None:
    if len(ambiguous := np.flatnonzero(wanted & (written == AMBIGUOUS_DATE))):
        text = as_text(column)
        two_numbers = from_dates(text.data, text.start, text.end)[2]
        longest = ambiguous[np.argmax((text.end - text.start)[ambiguous], keepdims=True)]
        example = text.take(longest).to_list()[0].decode(errors="replace")
        raise UnsettledDatesError(example, bool((wanted & (written >= 0) & ~two_numbers).any()))
