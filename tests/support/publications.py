"""A real server that is published to by hand, from a real shard of made-up events."""

from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from streamq.config import Config
from streamq.events import Events, SeriesKey
from streamq.export.http import serving
from streamq.report.build import build_report
from streamq.report.publication import MonitorHealth, Publication
from streamq.state.shard import Shard

START = 1_766_000_000.0
_OUTCOMES = {"decisions", "alerts", "failure_rates"}


def key(arm, experiment="shop", metric="ms", **segment):
    return SeriesKey(experiment, metric, arm, tuple(segment.items()))


class ServedShard:
    def __init__(self, config, server):
        self.config, self.server, self.url, self.now = config, server, server.url, START
        self._rng = np.random.default_rng(0)
        self.shard = Shard(config, self._rng)

    def add(self, series, events=4000, *, scale=1.0, tail=1.0):
        """Latencies near 100, which it returns. `tail` stretches those over 140."""
        series = key(series) if isinstance(series, str) else series
        values = self._rng.lognormal(np.log(100), 0.4, events)
        values = scale * (values + np.maximum(values - 140, 0) * (tail - 1))
        users = self._rng.integers(0, 2**63, events).astype(np.uint64)
        times = np.full(events, int(self.now * 1000))
        batch = Events((series,), np.zeros(events, np.int64), users, times, values)
        self.shard.add(batch, self.now)
        return values

    def report(self):
        return build_report(self.shard.snapshot(self.now), self.config)

    def publish(self, *, incomplete=None, after=5.0, **health):
        """The keywords `decisions`, `alerts` and `failure_rates` replace those of the report."""
        outcomes = {name: health.pop(name) for name in _OUTCOMES & health.keys()}
        self.now += after
        snapshot = replace(self.shard.snapshot(self.now), incomplete=incomplete)
        report = replace(build_report(snapshot, self.config), **outcomes)
        health = MonitorHealth(self.shard.nbytes, **{"lag_seconds": 0.2} | health)
        self.server.publish(Publication(report, snapshot, health, self.now, 0.0))
        return report


@contextmanager
def monitor(**settings):
    config = Config(**{"listen": "127.0.0.1:0", "interval": 1} | settings)
    with serving(config) as server:
        yield ServedShard(config, server)
