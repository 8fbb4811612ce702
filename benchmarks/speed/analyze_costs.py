"""What `streamq analyze` costs on its first run, and in memory with rolling windows."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import polars as pl

from benchmarks.speed import workload

WINDOW_EVENTS, _USERS, _HOURS = 42_000_000, 500_000, 2
_START_MS = 1_700_000_000_000
_IMPORTS = (
    "import aiohttp, click, confluent_kafka, numba, numpy, polars, pydantic, rich, scipy.special"
)


def _run(*arguments, **variables):
    """The standard output, the wall seconds and the peak resident bytes of a Python process."""
    began = time.perf_counter()
    command, environment = [sys.executable, *map(str, arguments)], os.environ | variables
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=environment) as process:
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    assert not status
    return output, time.perf_counter() - began, usage.ru_maxrss * 1024


def _timed(count):
    frame = workload.events(count, _USERS)
    times = _START_MS + pl.int_range(count) * (_HOURS * 3_600_000) // count
    return frame, workload.labelled(frame).with_columns(ts=times)


def first_run(runs):
    """Seconds to import the dependencies, and to analyze a small CSV file with nothing compiled."""
    frame, rows = _timed(10_000)
    imports, firsts = [], []
    for _ in range(runs):
        with tempfile.TemporaryDirectory() as folder:
            rows.write_csv(file := Path(folder, "events.csv"))
            imports.append(_run("-c", _IMPORTS)[1])
            output, took, _ = _run(
                "-m", "streamq", "analyze", file, "--json", NUMBA_CACHE_DIR=folder
            )
        workload.check(json.loads(output), workload.exact_answers(frame))
        firsts.append(took)
    return imports, firsts


def write_window_events(file):
    frame, rows = _timed(WINDOW_EVENTS)
    rows.write_parquet(file)
    return workload.exact_answers(frame)


def windows_peak(file, answers):
    """A child inherits its parent's peak, so `write_window_events` must run in another process."""
    output, _, peak = _run("-m", "streamq", "analyze", file, "--json", "--windows", "5m,1h")
    workload.check(json.loads(output), answers)
    return peak
