"""The largest experiment of Yao, Li and Lu: 6 million users and 23 million events."""

import compileall
import json
import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.speed import throughput, workload
from benchmarks.speed.watched import Watched, memory
from streamq.config import Config
from streamq.ingest.decoder import Decoder
from streamq.report.build import build_report
from streamq.state.shard import BATCH_ROWS, Shard
from tests.support.processes import ROOT, run_tool

USERS, EVENTS, MORE = 6_000_000, 23_000_000, 100_000
_DAY = 86_400


def experiment(users=USERS, events=EVENTS):
    """Every one of the users has an event."""
    frame = workload.events(events, users)
    everyone = np.concatenate([np.arange(users, dtype=np.int32), frame["user"][users:]])
    return frame.with_columns(user=np.random.default_rng(0).permutation(everyone))


def rebuild(frame, rows=BATCH_ROWS):
    """Seconds to count decoded events from nothing and report, and the state's bytes a user."""
    config = Config(windows=())
    decoder, shard = Decoder(config), Shard(config, np.random.default_rng(0))
    batches = [
        decoder.decode_frame(workload.labelled(part), 0).events for part in frame.iter_slices(rows)
    ]
    began = time.perf_counter()
    for events in batches:
        shard.add(events, 0)
    build_report(shard.snapshot(0), config)
    took = time.perf_counter() - began
    return took, shard.nbytes / frame["user"].n_unique()


def live(broker, frame, runs):
    """Through Kafka, dated yesterday so that the window `all` holds them. New events are of now."""
    throughput.compile_kernels(broker)
    topic, found = workload.produce(broker, frame, age=_DAY), defaultdict(list)
    few = experiment(USERS // 10)
    backlogs = {
        "rate, few users": (workload.produce(broker, few, age=_DAY), workload.exact_answers(few)),
        "rate": (topic, workload.exact_answers(frame)),
    }
    for name in [*backlogs] * runs:
        found[name].append(throughput.streamq_rate(broker, *backlogs[name]))
    for run in range(runs):
        with tempfile.TemporaryDirectory() as folder:
            with Watched(broker, topic, state_dir=folder) as monitor:
                list(monitor.scrapes(frame.height, 0.5))
                more = workload.events(MORE, USERS, seed=run + 1)
                frame = pl.concat([frame, more])
                workload.produce(broker, more, topic)
                # The events may be split between two refreshes; then both count.
                spent = {
                    monitor.gauge("events_total"): monitor.gauge("refresh_duration_seconds")
                    for _ in monitor.scrapes(frame.height, 0.5)
                    if monitor.gauge("events_total") > frame.height - MORE
                }
                found["refresh"].append(sum(spent.values()))
                found["peak"].append(memory(monitor.pid))
                assert monitor.stop() == 0
            began = time.perf_counter()
            with Watched(broker, topic, state_dir=folder) as monitor:
                report = monitor.wait_for_events(0)
                found["restart"].append(time.perf_counter() - began)
                found["restart peak"].append(memory(monitor.pid))
            workload.check(report, workload.exact_answers(frame))
    return found


def analyze(frame, runs):
    """Wall seconds of each command. streamq's figures must agree with the exact ones."""
    compileall.compile_dir(ROOT / "streamq", quiet=1)  # As an install does.
    peer, seconds = Path(__file__).with_name("exact_se.py"), defaultdict(list)
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "events.parquet")
        workload.labelled(frame).write_parquet(file)
        commands = {
            "streamq": ["-m", "streamq", "analyze", file, "--json"],
            "pandas": [peer, "pandas", file],
            "duckdb": [peer, "duckdb", file],
        }
        for _ in range(runs):
            outputs = {}
            for name, command in commands.items():
                began = time.perf_counter()
                outputs[name] = json.loads(run_tool([sys.executable, *command]))
                seconds[name].append(time.perf_counter() - began)
    ours = {(r["arm"], r["quantile"]): r for r in outputs["streamq"]["results"]}
    for arm, p, estimate, se in outputs["pandas"] + outputs["duckdb"]:
        assert abs(ours[arm, p]["estimate"] / estimate - 1) < 1e-3
        assert abs(ours[arm, p]["se"] / se - 1) < 0.1, (ours[arm, p], se)
    return seconds
