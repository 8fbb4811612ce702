"""Twenty minutes of events, in which a slow canary is followed by a healthy one."""

import numpy as np
import polars as pl

START = 1_700_000_040  # A whole minute.


def rollout_frame(count=48_000):
    """The canary is 50% slower from minute 2 to 8, and is back and healthy from minute 13."""
    rng = np.random.default_rng(0)
    minute = np.sort(rng.uniform(0, 20, count))
    canary = (rng.random(count) < 0.4) & ((abs(minute - 5) < 3) | (minute >= 13))
    return pl.DataFrame(
        {
            "ts": (1000 * (START + 60 * minute)).astype(np.int64),
            "user_id": np.arange(count),
            "arm": np.where(canary, "canary", "control"),
            "value": (rng.lognormal(5, 0.2, count) * (1 + 0.5 * canary * (minute < 9))).round(2),
        }
    )
