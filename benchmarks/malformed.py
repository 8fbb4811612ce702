"""The cost of decoding, on clean messages and with 1% of them bad, beside Polars' JSON parser.

Run as `python -m benchmarks.malformed`. Times are CPU time, the median of several runs. Polars only
parses, and only the clean batch: it fails a whole batch for one bad message.
"""

import argparse
import json
import statistics
import time

import numpy as np
import polars as pl

from streamq.config.input import InputConfig
from streamq.ingest.decoder import Decoder, Messages

NOW = 1_766_188_800_000
RUNS = 15
BAD = [
    None,
    b"",
    b"not json",
    b'{"user_id": "u1", "value": 1',
    b'{"user_id": "u1", "value": 1}{"user_id": "u2", "value": 2}',
    b'{"user_id": "u1", "value": -1}',
    b'{"user_id": "u1", "value": NaN}',
    b'{"user_id": "u1", "value": "fast"}',
    b'{"user_id": "u1", "value": 1, "ts": "yesterday"}',
    b'{"value": 1}',
    b"\x00\x00\x00\x00\x07avro",
    b"[" * 500,
]


def clean_messages(count, series, rng):
    users, kinds = rng.integers(10**6, size=count), rng.integers(series, size=count)
    values = rng.lognormal(5, 1, count).round(3)
    return [
        json.dumps(
            {
                "ts": NOW + row,
                "user_id": f"u{user}",
                "experiment": f"checkout{kind // 20}",
                "arm": ("control", "canary")[kind % 2],
                "metric": f"latency_{kind // 2 % 10}",
                "value": value,
            },
            separators=(",", ":"),
        ).encode()
        for row, (user, kind, value) in enumerate(zip(users, kinds, values, strict=True))
    ]


def spoil(messages, rng):
    spoilt = list(messages)
    for turn, row in enumerate(rng.choice(len(messages), len(messages) // 100, replace=False)):
        spoilt[row] = BAD[turn % len(BAD)]
    return spoilt


def microseconds(jobs, count):
    """The median CPU time of each job for one message. Jobs take turns, so they share any noise."""
    runs = [[] for _ in jobs]
    for _ in range(RUNS):
        for job, times in zip(jobs, runs, strict=True):
            start = time.process_time()
            job()
            times.append(time.process_time() - start)
    return [statistics.median(times) / count * 1e6 for times in runs]


def measure(count, series):
    rng = np.random.default_rng(4)
    clean = clean_messages(count, series, rng)
    spoilt = spoil(clean, rng)
    decoder = Decoder(InputConfig())
    decoded = decoder.decode_messages(Messages(spoilt), NOW)
    assert (len(decoded.events), len(decoded.rejections)) == (count - count // 100, count // 100)
    schema = pl.read_ndjson(clean[0]).schema
    jobs = [
        lambda: decoder.decode_messages(Messages(clean), NOW),
        lambda: decoder.decode_messages(Messages(spoilt), NOW),
        lambda: pl.read_ndjson(b"\n".join(clean), schema=schema),
    ]
    return microseconds(jobs, count)


def main():
    argparse.ArgumentParser(description=__doc__).parse_args()
    print("| Batch | Series | Clean, µs | 1% bad, µs | Rate kept | Polars, µs | Against Polars |")
    print("|---:|---:|---:|---:|---:|---:|---:|")
    for count in (10_000, 50_000):
        for series in (2, 1000):
            clean, spoilt, polars = measure(count, series)
            print(
                f"| {count:,} | {series:,} | {clean:.2f} | {spoilt:.2f} | {clean / spoilt:.0%} "
                f"| {polars:.2f} | {polars / clean:.1f}× |"
            )


if __name__ == "__main__":
    main()
