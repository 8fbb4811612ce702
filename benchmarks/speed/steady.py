"""What panes moving between windows add to the cost of counting, at a high rate.

It is on a simulated clock and without Kafka. The windows are short, so that they fill in minutes;
an event passes through as many of them as by default.
"""

import time

import numpy as np

from benchmarks.speed import workload
from benchmarks.speed.watched import INTERVAL
from streamq.config import Config
from streamq.ingest.decoder import Decoder
from streamq.report.build import build_report
from streamq.state.shard import Shard

RATE, USERS, MINUTES = 200_000, 10_000, 6


def measure(series):
    """For each minute, the CPU microseconds that an event's counting and reports took."""
    config = Config(windows="1m,2m", baseline="1m")
    decoder, shard = Decoder(config), Shard(config, np.random.default_rng(0))
    frame, spent = workload.events(RATE * 60 * MINUTES, USERS, series), np.zeros(MINUTES)
    for tick, part in enumerate(frame.iter_slices(RATE * INTERVAL)):
        now = tick * INTERVAL
        events = decoder.decode_frame(workload.labelled(part), now * 1000).events
        began = time.thread_time()
        shard.add(events, now)
        report = build_report(shard.snapshot(now), config)
        spent[now // 60] += time.thread_time() - began
    workload.check(report.to_dict(), workload.exact_answers(frame))
    return spent / (RATE * 60) * 1e6
