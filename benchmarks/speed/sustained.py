"""Events a second through `streamq run` and real Kafka, once panes are leaving every window.

The settings are the defaults. Only the clock is simulated: see looped_run.py.
"""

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


class Looped(Scraped):
    def __init__(self, broker, topic, events):
        self.per_minute = events // _MINUTES_IN_A_PASS
        self.program = ("-m", "benchmarks.speed.looped_run", events, self.per_minute)
        super().__init__(broker, topic)


def streamq_rate(broker, topic, answers, seconds):
    """The slope between two reports, `seconds` or more apart, made after the windows filled."""
    events, published = sum(count for count, *_ in answers.values()), {}
    with Looped(broker, topic, events) as monitor:
        for _ in monitor.scrapes(float("inf"), INTERVAL / 2):
            if (count := monitor.gauge("events_total")) >= _FILL_MINUTES * monitor.per_minute:
                published.setdefault(count, monitor.published_at())
                took = published[count] - published[min(published)]
                if took > max(seconds - INTERVAL / 2, 0):
                    break
        monitor.send_signal(signal.SIGUSR1)
        passes = int(monitor.wait_for(lambda: monitor.stdout, "the last pass"))
        list(monitor.scrapes(passes * events, 0.5))
        report = monitor.report()
    workload.check(report, {key: (n * passes, *rest) for key, (n, *rest) in answers.items()})
    _check_windows(report, monitor.per_minute)
    return (count - min(published)) / took


def _check_windows(report, per_minute):
    """Raises unless each rolling window has whole minutes of events, and has let the older go."""
    counts = Counter()
    for result in report["results"]:
        if result["quantile"] == workload.QUANTILES[0]:
            counts[result["window"]] += result["events"]
    for window in Config().windows:
        minutes, rest = divmod(counts[window], per_minute)
        assert not rest, counts
        assert panes_in(window) <= minutes <= panes_in(window) * 1.1 + 1, counts


def measure(broker, events=EVENTS, seconds=SECONDS):
    """Each contender's rates. The bare loop runs before, between and after the other two."""
    events -= events % _MINUTES_IN_A_PASS
    throughput.compile_kernels(broker)
    frames = {series: workload.events(events, throughput.USERS, series) for series in (2, 1000)}
    answers = {series: workload.exact_answers(frame) for series, frame in frames.items()}
    few, many = (workload.produce(broker, frame) for frame in frames.values())
    contenders = {
        "bare": lambda: throughput.peer_rate("bare", broker, few),
        "two series": lambda: streamq_rate(broker, few, answers[2], seconds),
        "1,000 series": lambda: streamq_rate(broker, many, answers[1000], seconds),
    }
    rates = defaultdict(list)
    for name in ("bare", "two series", "bare", "1,000 series", "bare"):
        rates[name].append(contenders[name]())
        print(f"{name}: {rates[name][-1]:,.0f} events a second", file=sys.stderr)
    return rates
