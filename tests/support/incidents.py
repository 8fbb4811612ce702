"""Hours of one service's traffic, with whatever a test changes in it, through a real replay."""

import numpy as np
import polars as pl

from streamq.config import Config
from streamq.ingest.decoder import Decoder
from streamq.ingest.source import SourceBatch
from streamq.service.replay.monitor import replay

NOON = 20_003 * 86_400 + 43_200
"""Minute 0 of every scenario."""
ROUTES = {"/home": 40, "/cart": 80, "/search": 120, "/pay": 600}


def traffic(start, stop, rate=20, seed=0):
    """Independent events on four routes and six pods. `minute` counts from `NOON`."""
    rng, count = np.random.default_rng(seed), round((stop - start) * 60 * rate)
    minute = np.sort(rng.uniform(start, stop, count))
    route = rng.choice(len(ROUTES), count, p=[0.5, 0.3, 0.17, 0.03])
    return pl.DataFrame(
        {
            "minute": minute,
            "ts": NOON + 60 * minute,
            "user_id": rng.integers(2**40, size=count),
            "value": np.array([*ROUTES.values()])[route] * rng.lognormal(0, 0.4, count),
            "route": np.array([*ROUTES])[route],
            "pod": np.char.add("web-", rng.integers(6, size=count).astype(str)),
            "chance": rng.random(count),
        }
    )


def between(start, stop):
    return pl.col("minute").is_between(start, stop, closed="left")


def slowed(frame, where, factor):
    return frame.with_columns(pl.col("value") * pl.when(where).then(factor).otherwise(1))


def batch_of(frame, config):
    return SourceBatch.of(Decoder(config).decode_frame(frame, 2 * 10**12))


def publications(frame, *, step=60, watch_from=-1, **settings):
    """The looks from the minute `watch_from` on."""
    config = Config(**settings)
    return list(replay([batch_of(frame, config)], config, step, NOON + 60 * watch_from))


def last_report(frame, **options):
    return publications(frame, **options)[-1].report


def minutes(*times):
    return tuple(time and (time - NOON) / 60 for time in times)
