"""Warns of times that cannot fill rolling windows: missing, rounded, shifted or in doubt."""

import shlex
from collections import Counter

import numpy as np

from streamq.arrays import Bools, Ints
from streamq.config.input import InputConfig
from streamq.config.section import seconds
from streamq.errors import ConfigError
from streamq.formatting import printable
from streamq.ingest.advice import suggest_field
from streamq.ingest.field_sample import FieldSample
from streamq.ingest.shift_detector import ShiftDetector
from streamq.ingest.time_reader import Times

_MINUTE_MS = 60_000
_STEPS = {
    **{10**power: f"multiples of {10 ** (power - 3):,} seconds" for power in range(5, 11)},
    **{minutes * _MINUTE_MS: f"multiples of {minutes} minutes" for minutes in (5, 10, 15, 30)},
    60 * _MINUTE_MS: "whole hours",
    1440 * _MINUTE_MS: "dates with no time of day",
}
"""The steps longer than a pane to which times get rounded, in milliseconds."""
_COMMON_DIVISOR_MS = 100_000
_STEPS_PER_WINDOW = 10
"""Rounding does little harm to a window that is at least this many steps long."""
_ENOUGH_TIMES = 3
_LONG_RUN_MS = 2 * _MINUTE_MS
_CLOCK_CHANGE_STANDS_MS = 120 * _MINUTE_MS


class TimeWarnings:
    def __init__(self, config: InputConfig) -> None:
        self._config, self._field = config, printable(config.time)
        self._live = True
        self._shifts, self._rounding = ShiftDetector(), _RoundingDetector()
        self._timed = self._untimed = 0
        """The events of this file that have a time, and those that have none."""
        self._all_untimed = self._clock_change_at = 0
        self._of_earlier_files: dict[str, str] = {}
        self._current: dict[str, str] = {}

    @property
    def warnings(self) -> dict[str, str]:
        return self._of_earlier_files | self._current

    def start_finite_input(self) -> None:
        self._live, self._rounding = False, _RoundingDetector()
        self._of_earlier_files, self._current = self.warnings, {}
        self._timed = self._untimed = 0

    def require_times(self, sample: FieldSample) -> None:
        """Refuse an input whose times were overlooked. One that has none only gets a warning."""
        if self._timed or not self._untimed:
            return
        if likely := suggest_field("time", self._config.time, sample, self._config):
            raise ConfigError(
                f'rolling windows need times, and no event has one in "{self._field}". Pass '
                f"--time {shlex.quote(printable(likely))}, "
                "or --windows all for no rolling window."
            )

    def observe(
        self, times: Times | None, counted: Bools, arrival_ms: int, window: str, notes: Counter[str]
    ) -> None:
        """Take in the times of the `counted` records. `window` is the shortest rolling window."""
        timed = np.zeros_like(counted) if times is None else counted & (times.utc >= 0)
        count = int(np.count_nonzero(timed))
        if not self._live:
            self._count_missing(count, int(np.count_nonzero(counted)) - count)
        if times is None or not count:
            return
        rows = slice(None) if count == len(timed) else timed
        self._check_rounding(times.written[rows], times.utc[rows], arrival_ms, window)
        self._check_clock_change(times, timed, arrival_ms, notes)
        if self._live:
            zoneless = times.zoneless is not None and bool(times.zoneless[rows].any())
            self._check_shift(times.utc[rows], arrival_ms, notes, zoneless=zoneless)
        if times.order.mixed and times.order.relied_on:
            self._current["mixed_dates"] = (
                f'Some dates in "{self._field}" have the day first and some the month, so those '
                "that can be read both ways may be misplaced. Name the order with --time-format."
            )

    def _count_missing(self, timed: int, untimed: int) -> None:
        self._timed, self._untimed = self._timed + timed, self._untimed + untimed
        self._all_untimed += untimed
        if untimed:
            self._current["missing_times"] = (
                f'The time in "{self._field}" is missing from {self._all_untimed:,} of the events, '
                "so rolling windows cannot place them. The window all has every event."
            )

    def _check_rounding(self, written: Ints, utc: Ints, arrival_ms: int, window: str) -> None:
        step = self._rounding.observe(written, arrival_ms)
        if step * _STEPS_PER_WINDOW <= seconds(window) * 1000:
            self._current.pop("rounded_times", None)
        # Live times may be round only because the clock is at a round time now.
        elif not self._live or abs(utc - arrival_ms).max() > _MINUTE_MS:
            self._current["rounded_times"] = (
                f'The times in "{self._field}" are all {_STEPS[step]}, which is too coarse for the '
                f"window {window}. Record them to the second, or use longer windows."
            )

    def _check_clock_change(
        self, times: Times, timed: Bools, arrival_ms: int, notes: Counter[str]
    ) -> None:
        if times.in_clock_change is not None and (count := (times.in_clock_change & timed).sum()):
            notes["clock_change"], self._clock_change_at = int(count), arrival_ms
            self._current["clock_change"] = (
                f"Some times fall in a change of the clocks in {self._config.time_zone}, so they "
                "may be an hour out. Write times with their offset from UTC."
            )
        elif arrival_ms - self._clock_change_at > _CLOCK_CHANGE_STANDS_MS:
            self._current.pop("clock_change", None)

    def _check_shift(
        self, utc: Ints, arrival_ms: int, notes: Counter[str], *, zoneless: bool
    ) -> None:
        notes["shifted_timestamp"] = self._shifts.observe(utc, arrival_ms)
        if not (shift := self._shifts.shift_ms):
            self._current.pop("shifted_times", None)
            return
        hours = abs(shift) / (60 * _MINUTE_MS)
        side, effect = (
            ("before", "rolling windows miss them")
            if shift > 0
            else ("after", "they are given their arrival time")
        )
        advice = (
            f"Their times name no zone and were read as {self._config.time_zone}. Set time_zone to "
            "the zone of the producer's clock, such as America/New_York."
            if zoneless
            else "The producer may be writing local times as if they were UTC. Correct its clock."
        )
        self._current["shifted_times"] = (
            f"Events are dated {hours:g} hour{'s' * (hours != 1)} {side} they arrive, so {effect}. "
            + advice
        )


class _RoundingDetector:
    """Finds the longest step of which the latest times are all multiples."""

    def __init__(self) -> None:
        self._divisor = self._count = 0
        self._last_exact_at: int | None = None

    def observe(self, times: Ints, arrival_ms: int) -> int:
        """Return the step in milliseconds, or zero if the times do not look rounded."""
        # One time is nearly always enough to show that they are not.
        divisor = (
            1 if times[0] % _COMMON_DIVISOR_MS else np.gcd.reduce(times, initial=self._divisor)
        )
        step = max((step for step in _STEPS if not divisor % step), default=0)
        if not step:
            self._divisor, self._count, self._last_exact_at = 0, 0, arrival_ms
            return 0
        self._divisor, self._count = int(divisor), self._count + len(times)
        # Exact times are round now and then, so after them only a long run of round ones counts.
        lasting = self._last_exact_at is None or arrival_ms - self._last_exact_at >= _LONG_RUN_MS
        return step if lasting and self._count >= _ENOUGH_TIMES else 0
