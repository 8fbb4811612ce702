"""How long `streamq replay` takes for a day at 100 events a second, beside `analyze`."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import polars as pl

from benchmarks.speed import workload

EVENTS, _USERS, _START_MS = 8_640_000, 500_000, 1_700_000_000_000


def measure():
    """The wall seconds of each command. Both must count every event and promote the canary."""
    frame, seconds = workload.labelled(workload.events(EVENTS, _USERS)), {}
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "day.parquet")
        frame.with_columns(ts=_START_MS + 10 * pl.int_range(EVENTS)).write_parquet(file)
        for name in ("analyze", "replay"):
            command, began = (
                [sys.executable, "-m", "streamq", name, file, "--json"],
                time.perf_counter(),
            )
            output = json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
            seconds[name] = time.perf_counter() - began
            assert output["events"]["accepted"] == EVENTS
            assert output["decisions"][-1]["decision"] == "promote"
    return seconds
