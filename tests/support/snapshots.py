"""Snapshots made straight from raw events, for testing the statistics without a shard."""

import numpy as np

from streamq.config import Config
from streamq.events import SeriesKey
from streamq.report.build import build_report
from streamq.sketch.bins import DEFAULT_LAYOUT
from streamq.sketch.reservoir import Reservoir
from streamq.sketch.user_histograms import summarize
from streamq.state.snapshot import Snapshot, WindowSnapshot


def clustered(seed, users, *, scale=1.0, events_each=8):
    """Users and log-normal latencies near 100, where each user has a speed of their own."""
    rng = np.random.default_rng(seed)
    user = np.repeat(np.arange(users), rng.geometric(1 / events_each, users))
    logs = rng.normal(0, 0.35, users)[user] + rng.normal(0, 0.45, len(user))
    return user, scale * 100 * np.exp(logs)


def view(users=(), values=(), *, reservoir_size=2000, layout=DEFAULT_LAYOUT):
    """`users` may be None, for a user to each value."""
    values = np.asarray(values, np.float64)
    users = np.asarray(np.arange(len(values)) if users is None else users, np.uint64)
    reservoir = Reservoir(reservoir_size, rng=0)
    reservoir.add(values)
    ends = values.min(initial=np.inf), values.max(initial=-np.inf)
    return WindowSnapshot(summarize(users, values, layout), reservoir, *ends)


def snapshot(arms, **fields):
    """`arms` maps an arm's name or a series key to a view, or to views by window."""
    series = {
        SeriesKey("shop", "ms", key) if isinstance(key, str) else key: (
            {"all": views} if isinstance(views, WindowSnapshot) else views
        )
        for key, views in arms.items()
    }
    return Snapshot(0.0, series, **fields)


def report(arms, **settings):
    return build_report(snapshot(arms), Config(**settings))
