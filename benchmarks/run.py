"""Speed and memory, each beside its peer. Prints the figures of docs/explanation/benchmarks.md.

Run it alone on the machine.
"""

import argparse
import gc
import multiprocessing
import tempfile
from collections import defaultdict
from itertools import product
from pathlib import Path
from statistics import median

from benchmarks.speed import (
    analyze_costs,
    batch_memory,
    envelopes,
    freshness,
    logs,
    registry,
    replay_day,
    scale,
    soak,
    spans,
    sustained,
    throughput,
)
from benchmarks.speed.watched import INTERVAL
from streamq.cli.app import GC_THRESHOLD
from streamq.state.shard import BATCH_ROWS
from tests.support.kafka import Broker


def print_table(heading, rows):
    for row in [heading, ["---"] * len(heading), *rows]:
        print("| " + " | ".join(row) + " |")
    print(flush=True)


def spread(figures, unit, scale=1, digits=2):
    low, middle, high = (f"{f(figures) / scale:,.{digits}f}" for f in (min, median, max))
    space = "" if unit in ("%", "×") else " "
    return f"{middle}{space}{unit} ({low} to {high})"


def ratios(tops, bottoms):
    """Of figures from the same round."""
    return [top / bottom for top, bottom in zip(tops, bottoms, strict=True)]


def run_throughput(arguments):
    with Broker(jvm_flags=()) as broker:
        rates, scrapes = throughput.measure(broker, arguments.events, arguments.runs + 2)
        ours = rates["streamq"]
        delays, ramps, loads = zip(
            *(freshness.measure(broker, median(ours) / 2) for _ in range(arguments.runs)),
            strict=True,
        )
    print_table(
        ["Consumer", "Events a second"],
        [[name, spread(found, "k", 1e3, 0)] for name, found in rates.items()],
    )
    busy, idle = median(scrapes["busy"]), median(scrapes["idle"])
    print_table(
        ["Measure", "Result"],
        [
            ["Against the plain consumer", spread(ratios(ours, rates["plain"]), "×", digits=1)],
            ["Against the bare loop", spread(ratios(ours, rates["bare"]), "%", 0.01, 0)],
            ["Against Quix Streams", spread(ratios(ours, rates["quix"]), "×", digits=0)],
            [
                "1,000 series, against two",
                spread(ratios(rates["1,000 series"], ours), "%", 0.01, 0),
            ],
            [
                "One replica, against one process",
                spread(ratios(rates["cluster"], ours), "%", 0.01, 0),
            ],
            [
                f"Produce to `/metrics` at {median(loads):,.0f} a second: P99 less the interval",
                spread([delay - INTERVAL for delay in delays], "s"),
            ],
            [
                f"The longest in the first {freshness.RAMP} s of that load, less the interval",
                spread([delay - INTERVAL for delay in ramps], "s"),
            ],
            [
                "A scrape of 1,000 series, busy against idle",
                f"{busy / idle:.1f}× ({busy:.2f} s, {idle:.2f} s)",
            ],
        ],
    )


def run_scale(arguments):
    frame, small = scale.experiment(), scale.experiment(scale.USERS // 10, scale.EVENTS // 10)
    scale.rebuild(small)  # Loads the kernels.
    rebuilds = defaultdict(list)
    for _, rows, one in product(range(arguments.runs), (BATCH_ROWS, scale.MORE), (small, frame)):
        rebuilds[rows, one.height].append(scale.rebuild(one, rows))
    seconds = {name: median(s) for name, s in scale.analyze(frame, arguments.runs).items()}
    with Broker(jvm_flags=()) as broker:
        live = scale.live(broker, frame, arguments.runs)
    ours = seconds["streamq"]
    rebuild, refresh = (
        median(took for took, _ in rebuilds[BATCH_ROWS, frame.height]),
        median(live["refresh"]),
    )
    print_table(
        ["At 6 M users and 23 M events", "Result"],
        [
            ["Peak memory", spread(live["peak"], "GB", 1e9)],
            [
                "A refresh after 100,000 events, against a rebuild",
                f"{refresh / rebuild:.1%} ({refresh:.3f} s, {rebuild:.1f} s)",
            ],
            *(
                [
                    f"`analyze` on Parquet, against {name}",
                    f"{seconds[name] / ours:.1f}× ({ours:.1f} s, {seconds[name]:.1f} s)",
                ]
                for name in ("pandas", "duckdb")
            ),
            ["A restart, until the first report", spread(live["restart"], "s", digits=1)],
            ["Peak memory of a restart", spread(live["restart peak"], "GB", 1e9)],
        ],
    )
    print_table(
        ["Users", "Through Kafka", "Counting 2 M at a time", "100,000 at a time", "State, a user"],
        [
            [
                f"{one['user'].n_unique():,}",
                spread([1 / rate for rate in rates], "µs", 1e-6),
                *(
                    spread([took for took, _ in rebuilds[rows, one.height]], "µs", one.height / 1e6)
                    for rows in (BATCH_ROWS, scale.MORE)
                ),
                f"{rebuilds[BATCH_ROWS, one.height][0][1]:.1f} B",
            ]
            for one, rates in [(small, live["rate, few users"]), (frame, live["rate"])]
        ],
    )


def run_sustained(arguments):
    events, seconds = (round(n * arguments.size) for n in (sustained.EVENTS, sustained.SECONDS))
    with Broker(jvm_flags=()) as broker:
        rates = sustained.measure(broker, events, seconds)
    few, many, bare = rates["two series"], rates["1,000 series"], median(rates["bare"])
    of_two = [f"{rate / 1e3:,.0f} k, {rate / bare:.0%} of the loop" for rate in few]
    of_many = [f"{a / 1e3:,.0f} k, {a / b:.0%} of two" for a, b in zip(many, few, strict=True)]
    print_table(
        ["Events a second", "On the fast clock", "In real time"],
        [
            ["A bare `consume()` loop", *[spread(rates["bare"], "k", 1e3, 0)] * 2],
            ["`streamq run`, two series", *of_two],
            ["`streamq run`, 1,000 series", *of_many],
        ],
    )


def run_envelopes(arguments):
    with Broker(jvm_flags=()) as broker:
        shares = envelopes.measure(broker, round(envelopes.EVENTS * arguments.size))
    print_table(
        ["Setting", "Rate, against without it"],
        [[name, spread(found, "%", 0.01, 0)] for name, found in shares.items()],
    )


def run_batch_memory(_):
    print_table(
        [f"{batch_memory.BYTES / 1e6:.0f} MB of input", "Peak memory"],
        [[name, f"{size / 1e6:.0f} MB"] for name, size in batch_memory.measure().items()],
    )


def run_registry(arguments):
    rates = registry.measure(arguments.runs + 2)
    print_table(
        ["Format", "Messages a CPU-second", "Against JSON"],
        [
            [
                name,
                spread(own, "M", 1e6, 1),
                spread(ratios(own, rates[registry.BASELINE]), "%", 0.01, 0),
            ]
            for name, own in rates.items()
        ],
    )


def run_analyze(arguments):
    imports, firsts = analyze_costs.first_run(arguments.runs)
    with (
        tempfile.TemporaryDirectory() as folder,
        multiprocessing.get_context("spawn").Pool(1) as pool,
    ):
        file = Path(folder, "events.parquet")
        answers = pool.apply(analyze_costs.write_window_events, [file])
        peaks = [analyze_costs.windows_peak(file, answers) for _ in range(arguments.runs)]
    print_table(
        ["`analyze`", "Result"],
        [
            ["The first run", spread(firsts, "s", digits=1)],
            ["Against importing the dependencies", spread(ratios(firsts, imports), "×", digits=1)],
            ["Peak memory with `--windows 5m,1h`, on 42 M events", spread(peaks, "GB", 1e9)],
        ],
    )


def run_replay(_):
    seconds = replay_day.measure()
    took, ratio = seconds["replay"], seconds["replay"] / seconds["analyze"]
    print(f"A replay of a day takes {took:.0f} s, {ratio:.0f}× as long as `analyze`.\n")


def run_logs(arguments):
    rates = logs.measure(arguments.runs + 2)
    print_table(
        ["Format", "Bytes a line", "File", "Against JSON lines", "Messages", "Against JSON"],
        [
            [
                name,
                f"{size:.0f}",
                spread(file, "M/s", 1e6, 1),
                spread(ratios(file, rates[logs.BASELINE].file), "%", 0.01, 0),
                spread(messages, "M/s", 1e6, 1),
                spread(ratios(messages, rates[logs.BASELINE].messages), "%", 0.01, 0),
            ]
            for name, (size, file, messages) in rates.items()
        ],
    )


def run_spans(_):
    with Broker(jvm_flags=()) as broker:
        rates = spans.measure(broker)
    peer = next(iter(rates.values()))
    rows = [[name, f"{rate:,.0f}", f"{rate / peer:.1f}x"] for name, rate in rates.items()]
    print_table(["", "Spans a CPU-second", "Against the connector"], rows)


def run_soak(_):
    with multiprocessing.get_context("spawn").Pool(1) as pool:  # So that its memory is its own.
        hours, folding = pool.apply(soak.measure)
    print_table(
        ["Hour", "Peak memory", "State", "CPU time, an event", "Longest delay of a report"],
        [
            [
                str(number),
                *(f"{size / 1e6:.0f} MB" for size in (hour.peak_bytes, hour.state_bytes)),
                f"{hour.cpu_per_event * 1e6:.2f} µs",
                f"{hour.longest_delay:.2f} s",
            ]
            for number, hour in enumerate(hours, 1)
        ],
    )
    print(f"Longest delay while `all` is folded: {folding:.2f} s\n")


def run_rolling_memory(_):
    print_table(
        ["Events a second", "Rolling windows"],
        [
            [f"{rate:,}", f"{soak.rolling_bytes(rate) / 1e6:.0f} MB"]
            for rate in (soak.RATE, 10 * soak.RATE)
        ],
    )


def main():
    sections = {
        "analyze": run_analyze,  # First, while this process is small.
        "throughput": run_throughput,
        "scale": run_scale,
        "sustained": run_sustained,
        "envelopes": run_envelopes,
        "batch-memory": run_batch_memory,
        "registry": run_registry,
        "replay": run_replay,
        "logs": run_logs,
        "spans": run_spans,
        "soak": run_soak,
        "rolling-memory": run_rolling_memory,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=sections, action="append")
    parser.add_argument("--runs", type=int, default=3, help="the noisy backlog runs get two more")
    parser.add_argument("--events", type=int, default=24_000_000, help="the backlog's size")
    parser.add_argument(
        "--size", type=float, default=1, help="scales sustained and envelopes; 0.1 is a quick test"
    )
    arguments = parser.parse_args()
    gc.set_threshold(GC_THRESHOLD)  # So that the parts timed in this process run as in `streamq`.
    for name in arguments.only or sections:
        sections[name](arguments)


if __name__ == "__main__":
    main()
