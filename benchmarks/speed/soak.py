"""Hours of returning users through the default windows, on a simulated clock and without Kafka.

Unlike a short run, it includes the cost of panes leaving the windows.
"""

import time

import numpy as np

from benchmarks.speed.watched import INTERVAL, memory
from streamq.config import Config
from streamq.events import Events, SeriesKey
from streamq.report.build import build_report
from streamq.state.shard import Shard

HOURS, RATE, USERS = 12, 2000, 20_000
_KEYS = tuple(SeriesKey("checkout", "latency", arm) for arm in ("control", "canary"))


def measure():
    """For each hour: the resident bytes, the state's bytes, and CPU microseconds an event.

    Latencies are whole milliseconds, as most producers send them.
    """
    config, rng = Config(), np.random.default_rng(0)
    shard, hours = Shard(config, rng), []
    hashes, speeds = rng.integers(2**64, size=USERS, dtype=np.uint64), rng.lognormal(4, 0.5, USERS)
    for hour in range(HOURS):
        spent = 0.0
        for now in range(3600 * hour, 3600 * (hour + 1), INTERVAL):
            users = rng.integers(USERS, size=RATE * INTERVAL)
            values = (speeds[users] * rng.lognormal(0, 0.4, len(users))).round()
            events = Events(
                _KEYS, users % 2, hashes[users], np.full(len(users), now * 1000), values
            )
            began = time.process_time()
            shard.add(events, now)
            report = build_report(shard.snapshot(now), config)
            spent += time.process_time() - began
        assert report.accepted == RATE * 3600 * (hour + 1)
        hours.append((memory(field="VmRSS"), shard.nbytes, spent / (RATE * 3600) * 1e6))
    return hours
