"""Made-up rollouts: visits to a control and a canary, with whatever goes wrong in real ones."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from benchmarks.calibration.traffic import CLUSTERED, Simulated
from streamq.config import Config
from streamq.events import Events, Origin, SeriesKey
from streamq.ingest.source import SourceBatch
from streamq.input_quality import InputQuality
from streamq.service.replay.monitor import replay

RATE = 100
VISIT_SECONDS = 120
FAILURE_RATE = 0.002
_MIDNIGHT = 20_000 * 86_400
_CONTROL_HOSTS = 20
ON_HOSTS = Simulated("hosts", user_sd=0.2, event_sd=0.3)


@dataclass(frozen=True)
class Rollout:
    """Times are minutes since the canary began. The control began `before` minutes earlier."""

    minutes: float
    before: float = 10
    share: float | Callable = 0.2
    """The canary's share of users, or a function that gives it at each time."""
    slowdown: float | Callable = 1.0
    """The factor on the canary's values, or a function that gives it at each time."""
    daily_swing: float = 0.0
    users_move: bool = False
    """Whether a user's arm follows the share during their visit."""
    population: Simulated = CLUSTERED
    panel: int = 0
    """If set, this many users send all the events, and each event goes to either arm."""
    more_failures: float = 0.0
    lost: str = ""
    """Which 30% of the canary's events are lost: `random`, or the `slowest`, or `rejected`."""
    canary_hosts: int = 0
    host_sd: float = 0.0
    """If set, there are hosts. Without `canary_hosts`, both arms share the control's."""
    builds: str = ""
    """`arms` to name no arm, or `second` for a new build of the canary when it began."""
    settings: dict = field(default_factory=dict)

    def reports(self, rng, step=None):
        """Yield the minute and the report of each look since the canary began."""
        began = _MIDNIGHT + rng.integers(86_400)
        fields = {"host": "host"} if self.host_sd else {}
        fields |= {"build": "build"} if self.builds else {}
        config = Config(failure=["status>=500"], **fields, **self.settings)
        for report in (one.report for one in replay([self.draw(rng, began)], config, step)):
            if report.now > began:
                yield (report.now - began) / 60, report

    def draw(self, rng, began):
        user, minute, arrival, values = self._visits(rng)
        chance = rng.random(len(user)) if self.panel else rng.random(user.max() + 1)[user]
        when = minute if self.users_move or self.panel else np.where(minute < 0, minute, arrival)
        canary = chance < (self.share(when) if callable(self.share) else self.share * (when >= 0))
        values *= np.where(canary, _at(self.slowdown, minute), 1)
        values *= 1 + self.daily_swing * np.sin(2 * np.pi * (began / 60 + minute) / 1440)
        host = rng.integers(_CONTROL_HOSTS, size=len(user))
        if self.canary_hosts:
            own = _CONTROL_HOSTS + rng.integers(self.canary_hosts, size=len(user))
            host = np.where(canary, own, host)
        values *= rng.lognormal(0, self.host_sd, _CONTROL_HOSTS + self.canary_hosts)[host]
        failed = rng.random(len(user)) < FAILURE_RATE + canary * self.more_failures
        lost = canary & bool(self.lost)
        slowest = values > self.population.truth([0.7])[0] * _at(self.slowdown, minute)
        lost &= rng.random(len(user)) < 0.3 if self.lost == "random" else slowest

        arms = ("1.0", "1.1") if self.builds == "arms" else ("control", "canary")
        keys = tuple(SeriesKey("shop", "ms", arm) for arm in arms)
        build = canary * (1 + (minute >= 0) * (self.builds == "second"))
        origins = [Origin(f"h{h}", b) for b in ("1.0", "1.1", "1.2") for h in range(32)]
        events = Events(
            keys,
            canary.astype(np.int64),
            rng.integers(2**64, size=user.max() + 1, dtype=np.uint64)[user],
            ((began + 60 * minute) * 1000).astype(np.int64),
            np.where(failed, 0, values),
            origins=tuple(origins),
            origin=32 * build + host if self.host_sd or self.builds else None,
        )
        rejected = events.time[lost & (self.lost == "rejected")] // 60_000
        panes, counts = np.unique(rejected, return_counts=True)
        losses = {(keys[1], p): n for p, n in zip(panes.tolist(), counts.tolist(), strict=True)}
        return SourceBatch(
            events.take(~lost & ~failed),
            quality=InputQuality(losses),
            failures=events.take(~lost & failed),
        )

    def _visits(self, rng):
        """The user, the minute, the minute of the user's arrival, and the value of each event."""
        population, first = self.population, -self.before - VISIT_SECONDS / 60
        count = round(RATE * 60 * (self.minutes - first))
        if self.panel:
            user, minute = (
                rng.integers(self.panel, size=count),
                rng.uniform(first, self.minutes, count),
            )
            speeds = rng.lognormal(np.log(population.median), population.user_sd, self.panel)
            arrival, values = minute, speeds[user] * rng.lognormal(0, population.event_sd, count)
        else:
            user, values = population.draw(rng, round(count / population.events_each))
            arrival = rng.uniform(first, self.minutes, user[-1] + 1)[user]
            minute = arrival + rng.uniform(0, VISIT_SECONDS / 60, len(user))
        kept = (minute >= -self.before) & (minute < self.minutes)
        return user[kept], minute[kept], arrival[kept], values[kept]


def _at(value, minutes):
    return value(minutes) if callable(value) else value
