"""Events a second through `streamq run` and real Kafka, once panes are leaving every window.

The settings are the defaults. Only the clock is simulated: see looped_run.py.
"""

import json
import signal
import sys
from collections import Counter, defaultdict

from benchmarks.speed import throughput, workload
from benchmarks.speed.watched import INTERVAL, Scraped
from streamq.config import Config
from streamq.config.state import panes_in

EVENTS, SECONDS = 5_000_000, 30
_MINUTES_IN_A_PASS = 17
"""At full size, the events that are counted together then span about the shortest window."""
_FILL_MINUTES = 68
"""By then the first events have left the default windows and the baseline."""
_SETTLING, _REAL_TIME = 11, 4
"""Multiples of `SECONDS`. After the first, full panes are leaving the shortest window."""
_BARE_PASSES = 5
"""The bare loop reads the topic in a few seconds, so one pass says little of the machine."""


class Looped(Scraped):
    def __init__(self, broker, topic, events):
        self.per_minute = events // _MINUTES_IN_A_PASS
        self.program = ("-m", "benchmarks.speed.looped_run", events, self.per_minute)
        super().__init__(broker, topic)


def streamq_rates(broker, topic, answers, seconds):
    """The rate on the fast clock once the windows have filled, and then the rate in real time."""
    events = sum(count for count, *_ in answers.values())
    with Looped(broker, topic, events) as monitor:
        list(monitor.scrapes(_FILL_MINUTES * monitor.per_minute, INTERVAL / 2))
        fast = _rate(monitor, seconds)
        monitor.send_signal(signal.SIGUSR2)
        _rate(monitor, _SETTLING * seconds)
        real = _rate(monitor, _REAL_TIME * seconds)
        monitor.send_signal(signal.SIGUSR1)
        passes, by_minute = json.loads(monitor.wait_for(lambda: monitor.stdout, "the last pass"))
        list(monitor.scrapes(passes * events, 0.5))
        report = monitor.report()
    totals = {key: (n * passes, *rest) for key, (n, *rest) in answers.items()}
    workload.check(report, totals, may_fold=True)
    _check_windows(report, by_minute)
    return fast, real


def _rate(monitor, seconds):
    """The slope between the latest report and one about `seconds` later."""
    first, began = monitor.gauge("events_total"), monitor.published_at()
    for _ in monitor.scrapes(float("inf"), INTERVAL / 2):
        if (took := monitor.published_at() - began) > max(seconds - INTERVAL / 2, 0):
            return (monitor.gauge("events_total") - first) / took
    return None


def _check_windows(report, by_minute):
    """Raises unless each rolling window has exactly the events of its last minutes."""
    counts = Counter()
    for result in report["results"]:
        if result["quantile"] == workload.QUANTILES[0]:
            counts[result["window"]] += result["events"]
    for window in Config().windows:
        lengths = range(panes_in(window), int(panes_in(window) * 1.1) + 2)
        assert counts[window] in [sum(by_minute[-minutes:]) for minutes in lengths], counts


def measure(broker, events=EVENTS, seconds=SECONDS):
    """Each contender's rates. The bare loop runs just before and just after the two series."""
    events -= events % _MINUTES_IN_A_PASS
    throughput.compile_kernels(broker)
    frames = {series: workload.events(events, throughput.USERS, series) for series in (2, 1000)}
    answers = {series: workload.exact_answers(frame) for series, frame in frames.items()}
    few, many = (workload.produce(broker, frame) for frame in frames.values())
    contenders = {
        "bare": lambda: [throughput.peer_rate("bare", broker, few) for _ in range(_BARE_PASSES)],
        "two series": lambda: streamq_rates(broker, few, answers[2], seconds),
        "1,000 series": lambda: streamq_rates(broker, many, answers[1000], seconds),
    }
    rates = defaultdict(list)
    for name in ("bare", "two series", "bare", "1,000 series"):
        rates[name] += contenders[name]()
        print(f"{name}: {list(map(round, rates[name]))} events a second", file=sys.stderr)
    return rates
