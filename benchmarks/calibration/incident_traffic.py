"""Made-up days of one service with no experiment, with its cycles, its noise and its faults."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from benchmarks.calibration.rollout_traffic import VISIT_SECONDS
from benchmarks.calibration.traffic import CLUSTERED
from streamq.config import Config
from streamq.events import Events, SeriesKey
from streamq.ingest.source import SourceBatch
from streamq.report.model import Report
from streamq.service.replay.monitor import replay

DAY = 1440
_MONDAY = 20_003 * 86_400
_KEY = SeriesKey("shop", "ms", "all")
_BLOCK_EVENTS = 400_000


def _none(minutes):
    return np.ones_like(minutes)


@dataclass(frozen=True)
class Service:
    """Times are minutes since the fault began. The traffic began `before` minutes earlier."""

    minutes: float
    before: float = 90
    rate: float = 100
    """Events a second, on a weekday's average."""
    slowdown: Callable = _none
    """Gives the factor on the values at each time."""
    failures: Callable | None = None
    """Gives the failure rate at each time."""
    cycle: float = 0.0
    """The daily swing of both the traffic and the values. With it, weekends are quiet, and from
    22:00 to 06:00 a third of the users are twice as slow."""
    noise: float = 0.0
    """The σ of a factor for each minute, which all users share."""
    settings: dict = field(default_factory=dict)

    def reports(self, rng, *, watched=10, step=None) -> Iterator[tuple[float, Report]]:
        """Yield the minute and the report of each look, from `watched` minutes before the fault.

        What came earlier is counted at once, as a monitor counts a backlog.
        """
        began = _MONDAY + rng.uniform(0, 7 * 86_400)
        config = Config(failure=["status>=500"] if self.failures else [], **self.settings)
        first_look = began - 60 * min(watched, self.before)
        for one in replay(self.batches(rng, began), config, step, first_look=first_look):
            yield (one.report.now - began) / 60, one.report

    def batches(self, rng, began):
        """Yield the events in order of time, in blocks."""
        length = min(_BLOCK_EVENTS / 60 / self.rate, DAY)
        factors = rng.lognormal(0, self.noise, round(self.before + self.minutes) + 10)
        user, minute, values = np.empty(0, np.uint64), np.empty(0), np.empty(0)
        for start in np.arange(-self.before - VISIT_SECONDS / 60, self.minutes, length):
            stop = min(start + length, self.minutes)
            drawn = self._visits(rng, start, stop, began / 60)
            user, minute, values = map(
                np.concatenate, zip((user, minute, values), drawn, strict=True)
            )
            due = (minute < stop) & (minute >= -self.before)
            at, clock = minute[due], began / 60 + minute[due]
            scaled = values[due] * self.slowdown(at) * self._swing(clock)
            scaled *= factors[(clock - (began / 60 - self.before) // 1).astype(np.int64)]
            times = (clock * 60_000).astype(np.int64)
            events = Events((_KEY,), np.zeros(len(at), np.int64), user[due], times, scaled)
            failed = rng.random(len(at)) < (self.failures(at) if self.failures else 0)
            yield SourceBatch(events.take(~failed), failures=events.take(failed))
            user, minute, values = (one[minute >= stop] for one in (user, minute, values))

    def _visits(self, rng, start, stop, offset):
        """The user, the minute and the value of each event of those who arrive in a span."""
        most = 1 + self.cycle
        users = rng.poisson(most * self.rate * 60 * (stop - start) / CLUSTERED.events_each)
        user, values = CLUSTERED.draw(rng, users)
        arrival = rng.uniform(start, stop, users)
        clock, chance = offset + arrival, rng.random((2, users))
        weekend = ((clock - _MONDAY / 60) // DAY % 7 >= 5) & bool(self.cycle)
        comes = most * chance[0] < self._swing(clock) * np.where(weekend, 0.3, 1)
        slow = ((clock + 120) % DAY < 480) & (chance[1] < 1 / 3) & bool(self.cycle)
        minute = arrival[user] + rng.uniform(0, VISIT_SECONDS / 60, len(user))
        ids = rng.integers(2**64, size=users, dtype=np.uint64)
        return [one[comes[user]] for one in (ids[user], minute, values * (1 + slow[user]))]

    def _swing(self, clock):
        """It peaks at 14:00."""
        return 1 + self.cycle * np.cos(2 * np.pi * (clock - 840) / DAY)
