"""Hours of returning users with the default settings, on a simulated clock and without Kafka.

Checkpoints go to disk. Unlike a short run, it includes the cost of panes leaving the windows.
"""

import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.speed.watched import INTERVAL, memory
from streamq.config import Config
from streamq.events import Events, SeriesKey
from streamq.report.reporter import Reporter
from streamq.state.checkpoint.directory import StateDirectory
from streamq.state.checkpoint.writer import CheckpointWriter
from streamq.state.shard import Shard

HOURS, RATE, USERS = 3, 100_000, 500_000
_KEYS = tuple(SeriesKey("checkout", "latency", arm) for arm in ("control", "canary"))
_START = 1_800_000_000
_FILLED_SECONDS = 68 * 60
"""By then the first events have left the default windows and the baseline."""


class Hour(NamedTuple):
    peak_bytes: int
    state_bytes: int
    cpu_per_event: float
    longest_delay: float


class _Traffic:
    """Latencies have two decimals, so they can be counted exactly in little memory."""

    def __init__(self):
        self._rng = rng = np.random.default_rng(0)
        self._hashes = rng.integers(2**64, size=USERS, dtype=np.uint64)
        self._speeds = rng.lognormal(4, 0.5, USERS)
        self._noise = rng.lognormal(0, 0.4, 2**22)
        self._counts = np.zeros((500_000, 2), np.int64)

    def events(self, count, now):
        users = self._rng.integers(USERS, size=count)
        noise = np.take(self._noise, np.arange(count) + self._rng.integers(2**22), mode="wrap")
        hundredths = np.minimum(self._speeds[users] * noise * 100, 499_999).astype(np.int64)
        np.add.at(self._counts.ravel(), 2 * hundredths + users % 2, 1)
        times = np.full(count, now * 1000 - 1)
        return Events(_KEYS, users % 2, self._hashes[users], times, hundredths / 100)

    def check(self, report):
        """Raises unless the window `all` has the exact counts, and quantiles within 0.1%."""
        for result in (one for one in report.results if one.window == "all"):
            under = self._counts[:, int(result.arm == "canary")].cumsum()
            exact = under.searchsorted(np.ceil(result.quantile * under[-1])) / 100
            assert (result.events, result.users) == (under[-1], USERS // 2), result
            assert abs(result.estimate / exact - 1) < 1e-3, result


def measure(hours=HOURS):
    """Each `Hour`, and the longest delay of a report while `all` is folded at the end.

    A report's delay is taken as all the work of its interval, as if that came due at one moment:
    moving the windows, counting the events, any fold or checkpoint, and the report itself.
    """
    config, traffic, found = Config(), _Traffic(), []
    shard, reporter = Shard(config, np.random.default_rng(0)), Reporter(config)

    def refresh(now, budget):
        events = traffic.events(RATE * INTERVAL, now)
        began, cpu = time.perf_counter(), time.process_time()
        shard.add(events, now)
        shard.enforce_memory_budget(budget)
        if now % config.checkpoint_interval == 0 and checkpoints.due:
            checkpoints.save(shard, now, now)
        report = reporter.report(shard.snapshot(now))
        return report, time.perf_counter() - began, time.process_time() - cpu

    with (
        tempfile.TemporaryDirectory() as folder,
        closing(StateDirectory(Path(folder))) as directory,
        closing(CheckpointWriter(directory, {}, 0)) as checkpoints,
    ):
        _load_kernels()
        times = range(_START + INTERVAL, sys.maxsize, INTERVAL)
        for hour in range(hours):
            delay = spent = 0.0
            for now in times[hour * 3600 // INTERVAL : (hour + 1) * 3600 // INTERVAL]:
                report, took, cpu = refresh(now, config.memory_budget)
                delay, spent = max(delay, took), spent + cpu
            traffic.check(report)
            found.append(Hour(memory(), shard.nbytes, spent / (RATE * 3600), delay))
            print(found[-1], file=sys.stderr)
        folding = [refresh(now + n * INTERVAL, shard.nbytes / 4) for n in range(1, 7)]
    assert all(window.folded for window in folding[-1][0].windows)
    return found, max(took for _, took, _ in folding)


def rolling_bytes(rate):
    """The memory of the rolling windows and their panes, once they are full."""
    config, traffic = Config(), _Traffic()
    shard = Shard(config, np.random.default_rng(0))
    for now in range(_START + 20, _START + _FILLED_SECONDS, 20):
        shard.add(traffic.events(rate * 20, now), now)
    return sum(series.rolling.nbytes for series in shard._series.values())


def _load_kernels():
    shard = Shard(Config(), np.random.default_rng(0))
    traffic, reporter = _Traffic(), Reporter(Config())
    for now in range(_START, _START + 600, 60):
        shard.add(traffic.events(200_000, now), now)
        shard.save(full=False)
        reporter.report(shard.snapshot(now))
    shard.enforce_memory_budget(1)
