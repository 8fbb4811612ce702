"""Converts local times to UTC, across changes of the clocks."""

from datetime import UTC, datetime, timedelta, tzinfo

import numpy as np

from streamq.arrays import Bools, Ints

_MINUTE_MS, _DAY_MS = 60_000, 86_400_000
_YEAR_9999_MS = 253_370_764_800_000
_EPOCH = datetime(1970, 1, 1)
_FRESH_MS = 10 * _MINUTE_MS
"""An event this close to its arrival has just happened."""
_OUT_OF_ORDER_MS = 10 * _MINUTE_MS
"""A log's times that step back by more than this show that its clock was set back."""


class LocalClock:
    """The clock of one input. It remembers how far the input has got through a repeated hour."""

    def __init__(self, zone: tzinfo) -> None:
        self._zone = zone
        self.is_utc = zone is UTC
        self._newest_repeated, self._was_set_back = 0, False

    def to_utc(self, local: Ints, arrival_ms: int) -> tuple[Ints, Bools]:
        """Return each local time in epoch milliseconds, and which may be an hour out.

        A time that the clocks skipped is read as if they had not changed yet. A time that they
        showed twice is placed by its arrival if it is fresh, and else by the order of the times.
        """
        before, after = self._offsets(np.minimum(local, _YEAR_9999_MS))
        times, uncertain = local - before, before != after
        if len(repeated := np.flatnonzero(before > after)):
            first, second = times[repeated], (local - after)[repeated]
            first_is_fresh = abs(first - arrival_ms) < _FRESH_MS
            second_is_fresh = abs(second - arrival_ms) < _FRESH_MS
            is_second = second_is_fresh | (self._set_back(first) & ~first_is_fresh)
            times[repeated] = np.where(is_second, second, first)
            uncertain[repeated] = ~(first_is_fresh | second_is_fresh)
        return times, uncertain

    def _set_back(self, times: Ints) -> Bools:
        """For times in a repeated hour, whether they come after the step back to its start."""
        set_back = np.empty(len(times), np.bool_)
        # Times more than a day apart belong to the changes of different years.
        changes = np.flatnonzero(abs(np.diff(times)) > _DAY_MS) + 1
        for rows in np.split(np.arange(len(times)), changes):
            if abs(times[rows[0]] - self._newest_repeated) > _DAY_MS:
                self._newest_repeated, self._was_set_back = 0, False
            newest = np.maximum(np.maximum.accumulate(times[rows]), self._newest_repeated)
            stepped = np.logical_or.accumulate(newest - times[rows] > _OUT_OF_ORDER_MS)
            set_back[rows] = stepped | self._was_set_back
            self._newest_repeated, self._was_set_back = int(newest[-1]), bool(set_back[rows[-1]])
        return set_back

    def _offsets(self, local: Ints) -> tuple[Ints, Ints]:
        """Each time's offset from UTC before and after a change. They differ only during one.

        The zone is asked about each distinct day, and about each minute of a day with a change.
        """
        days, day_of = np.unique_inverse(local // _DAY_MS)
        at_start = self._look_up(days * _DAY_MS, fold=0)
        at_end = self._look_up((days + 1) * _DAY_MS - 1, fold=1)
        before, after = at_start[day_of], at_start[day_of]
        if len(rows := np.flatnonzero((at_start != at_end)[day_of])):
            minutes, minute_of = np.unique_inverse(local[rows] // _MINUTE_MS)
            before[rows] = self._look_up(minutes * _MINUTE_MS, fold=0)[minute_of]
            after[rows] = self._look_up(minutes * _MINUTE_MS, fold=1)[minute_of]
        return before, after

    def _look_up(self, local: Ints, fold: int) -> Ints:
        moments = (_EPOCH + timedelta(milliseconds=ms) for ms in local.tolist())
        offsets = (self._zone.utcoffset(moment.replace(fold=fold)) for moment in moments)
        one_ms = timedelta(milliseconds=1)
        return np.array([(offset or timedelta()) // one_ms for offset in offsets], np.int64)
