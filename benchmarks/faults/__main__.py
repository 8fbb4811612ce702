"""Injects faults at random moments under load, on real Kafka.

One process and a cluster read the same unkeyed topic, which has an incident and a slow canary.
After each fault the harmed one must catch up. Then, or after every few faults, all must count
everything produced so far, and still have the same alerts and decision. Without that pause, the
next fault strikes while replicas are still starting or waking up.

At the end their reports and histories must equal those of the raw events.

Recovery is the time from the fault until a complete report has all that was produced by then. It
includes starting the replacement process or an only broker, and about a second to measure lag.
"""

import argparse
import json
import math
import random
import sys
import tempfile
import time
from collections import defaultdict
from itertools import takewhile
from statistics import median

from benchmarks.faults.brokers import brokers
from benchmarks.faults.injector import FAULTS, TIMING, FaultInjector
from tests.support.events import assert_counts_exactly, traffic
from tests.support.faults import Load
from tests.support.monitors import Monitor

_QUICK = {"session.timeout.ms": 3000, "fetch.wait.max.ms": 500}
_HISTORY = "/page/slice?experiment=default&metric=value&segment=&arm=control&window=5m&range=4h"


def slow(event, at=None):
    factor = 6 if event["arm"] == "canary" else 3
    return event | {"ts": at or time.time(), "value": event["value"] * factor}


def earlier_events():
    """Twenty normal minutes, and then five slow ones."""
    start, events = time.time() - 1500, traffic(30_000, users=5000, seed=2**31)
    dated = [event | {"ts": start + n / 20} for n, event in enumerate(events)]
    return [event if n < 24_000 else slow(event, event["ts"]) for n, event in enumerate(dated)]


def conclusions(report):
    alerts = {(one["alert"], one["arm"], one["started"]) for one in report["alerts"]}
    incidents = {(one["arm"], one["started"], one["ended"]) for one in report["incidents"]}
    return alerts, incidents, [one["decision"] for one in report["decisions"]]


def first_conclusions(monitors):
    """Wait until these monitors agree on both kinds of alert, and have had time to store them."""

    def agreed():
        first, *others = (conclusions(monitor.settled(1)) for monitor in monitors)
        kinds = {alert for alert, *_ in first[0]}
        return len(kinds) == 2 and all(one == first for one in others) and first

    monitors[0].wait_for(agreed, "the alerts")
    time.sleep(5)
    return monitors[0].wait_for(agreed, "the alerts")


def history(monitor):
    return [arm["levels"] for arm in json.loads(monitor.get(_HISTORY))["arms"]]


def inject(injector, load, plan, earlier, check_every):
    """Yield each fault with its recovery time."""
    of_process, of_cluster = map(first_conclusions, ([injector.single], injector.replicas))
    assert of_process[2] == of_cluster[2] == ["roll_back"]
    for number, fault in enumerate(plan, 1):
        time.sleep(injector.rng.random())
        began = time.monotonic()
        fault(injector).catch_up()
        yield fault, time.monotonic() - began
        while injector.mend:
            injector.mend.pop(0)()
        mended = time.time()
        for monitor in () if number % check_every else injector.monitors:
            monitor.catch_up(mended)
            report = monitor.report()
            assert report["events"]["accepted"] <= earlier + len(load.events), "events were doubled"
            expected = of_process if monitor is injector.single else of_cluster
            assert conclusions(report) == expected, (conclusions(report), expected, monitor.stderr)


def print_recoveries(recoveries):
    by_fault = defaultdict(list)
    for fault, seconds in recoveries:
        by_fault[fault].append(seconds)
    print("| Fault | Times | Median recovery | Longest |\n|---|---:|---:|---:|")
    for fault in filter(by_fault.get, FAULTS):
        name, times = fault.__name__.replace("_", " ").capitalize(), by_fault[fault]
        print(f"| {name} | {len(times)} | {median(times):.1f} s | {max(times):.1f} s |")
    ratios = [seconds / median(by_fault[fault]) for fault, seconds in recoveries]
    quarter = max(len(ratios) // 4, 1)
    slowdown = median(ratios[-quarter:]) / median(ratios[:quarter])
    print(f"\nRecoveries in the last quarter took {slowdown:.2f} times as long as in the first.")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=100)
    parser.add_argument("--brokers", type=int, choices=[1, 3], default=1)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--quick", action="store_true", help="a shorter timeout, and less polling")
    parser.add_argument("--check-every", type=int, default=1, metavar="FAULTS")
    parser.add_argument("--minutes", type=float, default=math.inf, help="then no more faults")
    options = parser.parse_args()
    rng, properties = random.Random(options.seed), _QUICK if options.quick else {}
    plan = [fault for fault, n in FAULTS.items() for _ in range(n * -(-options.faults // 100))]
    plan, events, recoveries = rng.sample(plan, options.faults), earlier_events(), []
    deadline = time.monotonic() + 60 * options.minutes
    plan = takewhile(lambda _: time.monotonic() < deadline, plan)
    with brokers(options.brokers) as kafka, tempfile.TemporaryDirectory() as folder:
        topic = kafka.nodes[0].create_topic(4)
        kafka.nodes[0].produce(topic, events)
        injector = FaultInjector(kafka, topic, folder, rng, properties)
        with Load(kafka, topic, batch=10, change=slow) as load:
            for fault, seconds in inject(injector, load, plan, len(events), options.check_every):
                recoveries.append((fault, seconds))
                print(f"{len(recoveries)} {fault.__name__}: {seconds:.1f} s", file=sys.stderr)
        events += load.events
        print_recoveries(recoveries)
        with Monitor(kafka, topic, **TIMING) as unharmed:
            unharmed.settled(len(events))
            for monitor in injector.monitors:
                with monitor:
                    report = monitor.settled(len(events))
                    monitor.wait_for(
                        lambda m=monitor: history(m) == history(unharmed), "its history"
                    )
                assert_counts_exactly(report, events)
                assert not report["events"]["notes"]
    print(f"All {len(events):,} events were counted exactly once by every monitor.")


if __name__ == "__main__":
    main()
