"""Generates synthetic checkout latencies for two arms. After a while the canary's tail slows."""

import json

import numpy as np

USERS = 40_000
EVENTS_PER_SECOND = 3000
SLOWDOWN_AT = 20.0
"""The time at which the canary slows down, in seconds from the start of the scenario."""
WEIGHTS = {"checkout": {"control": 1.0, "canary": 1.0}}

_TAIL_START = 200.0  # Milliseconds; about the 80th percentile, so the median cannot move.
_TAIL_STRETCH = 1.8
_FAILURE_RATE = 0.002


class Traffic:
    """Simulates users who differ in their connection's speed and in how often they return."""

    def __init__(self, rng: np.random.Generator) -> None:
        self._rng = rng
        self._median_latencies = rng.lognormal(np.log(120), 0.4, USERS)
        activity = rng.lognormal(0, 0.8, USERS)
        self._shares = activity / activity.sum()

    def messages(self, count: int, elapsed: float, now: float) -> list[bytes]:
        """Return `count` JSON events with the epoch time `now`, `elapsed` seconds into the demo."""
        rng = self._rng
        users = rng.choice(USERS, count, p=self._shares)
        values = self._median_latencies[users] * rng.lognormal(0, 0.35, count)
        values += np.where(rng.random(count) < 0.02, rng.exponential(300, count), 0)  # Retries.
        canary = users % 2 == 1
        if elapsed >= SLOWDOWN_AT:
            values += canary * np.maximum(values - _TAIL_START, 0) * (_TAIL_STRETCH - 1)
        columns = users.tolist(), canary, values.tolist(), rng.random(count) < _FAILURE_RATE
        return [
            json.dumps(
                {
                    "ts": int(now * 1000),
                    "user_id": f"u{user}",
                    "experiment": "checkout",
                    "arm": "canary" if in_canary else "control",
                    "metric": "latency_ms",
                    "value": round(value, 2),
                    "status": 503 if failed else 200,
                }
            ).encode()
            for user, in_canary, value, failed in zip(*columns, strict=True)
        ]
