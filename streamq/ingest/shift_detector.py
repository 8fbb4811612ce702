"""Tells live events that are dated in the wrong time zone from a backlog of old events.

A wrong zone shifts fresh events by a whole number of quarter hours, and the shift stays the same.
The delay of a backlog takes any value, and changes as the backlog is read.
"""

import numpy as np

from streamq.arrays import Ints

_MINUTE_MS = 60_000
_ZONE_STEP_MS = 15 * _MINUTE_MS
_LARGEST_SHIFT_MS = 26 * 60 * _MINUTE_MS
_EARLIEST_MS, _LATEST_MS = -_MINUTE_MS, 3 * _MINUTE_MS
"""The true delay of a fresh event, allowing for a clock that is a little fast."""
_OFF_MS = 2 * _ZONE_STEP_MS - _LATEST_MS
"""An event that is dated this far from its arrival is either shifted or old."""
_SHARE_THAT_FITS = 0.8
"""About a quarter of the events in a backlog fit some shift by chance."""
_SMALLEST_SHARE = 0.05
_STEADY_FOR_MS = 10_000
_MAX_DRIFT = 0.25
"""How fast a steady delay may change, in seconds for each second."""
_CLEARS_AFTER_EVENTS, _CLEARS_AFTER_MS = 100, 30_000


class ShiftDetector:
    def __init__(self) -> None:
        self.shift_ms = 0
        """How long before their arrival events are dated, or zero if they are not shifted."""
        self._run: tuple[int, float] | None = None
        """When the batches began to fit a shift, and their true delay then if they are shifted."""
        self._last_fit_at = self._events_since_fit = 0

    def observe(self, times: Ints, arrival_ms: int) -> int:
        """Return how many of a batch's times, of which there is at least one, are shifted."""
        furthest = max(arrival_ms - times.min(), times.max() - arrival_ms)
        if self._run is None and furthest < _OFF_MS:
            return 0
        delays, events = arrival_ms - times, len(times)
        off = delays[abs(delays) >= _OFF_MS]
        shifts = (off - _EARLIEST_MS) // _ZONE_STEP_MS * _ZONE_STEP_MS
        fits = (off - shifts <= _LATEST_MS) & (abs(shifts) <= _LARGEST_SHIFT_MS)
        count = int(np.count_nonzero(fits))
        if count < _SHARE_THAT_FITS * len(off):
            self.shift_ms, self._run = 0, None
        elif count < _SMALLEST_SHARE * events:
            self._events_since_fit += events
            if (
                self._events_since_fit >= _CLEARS_AFTER_EVENTS
                or arrival_ms - self._last_fit_at >= _CLEARS_AFTER_MS
            ):
                self.shift_ms, self._run = 0, None
        else:
            self._last_fit_at, self._events_since_fit = arrival_ms, 0
            sizes, counts = np.unique_counts(shifts[fits])
            shift = int(sizes[counts.argmax()])
            steady = self._is_steady(float((off - shifts)[fits].min()), arrival_ms)
            # No backlog explains events from the future.
            if shift < 0 or steady or shift == self.shift_ms:
                self.shift_ms = shift
            return count if self.shift_ms else 0
        return 0

    def _is_steady(self, delay: float, arrival_ms: int) -> bool:
        self._run = began, first_delay = self._run or (arrival_ms, delay)
        elapsed = arrival_ms - began
        return elapsed >= _STEADY_FOR_MS and abs(delay - first_delay) <= _MAX_DRIFT * elapsed
