"""Events a second through `streamq run` and its peers, from a backlog on real Kafka."""

import sys
import time
from collections import defaultdict
from pathlib import Path

from benchmarks.speed import workload
from benchmarks.speed.watched import INTERVAL, Watched
from tests.support.processes import ROOT, run_tool

USERS = 10_000
PEER_SECONDS = 12
QUIX = ROOT / ".cache/quix"


def streamq_rate(broker, topic, answers, scrape_times=None, **settings):
    """The slope between the first and last reports that were made while there was a backlog."""
    total, made, busy = sum(count for count, *_ in answers.values()), {}, []
    with Watched(broker, topic, **settings) as monitor:
        for took in monitor.scrapes(total, INTERVAL - 1):
            count = monitor.gauge("events_total")
            if 0 < count < total and count not in made:
                made[count] = monitor.published_at()
                busy.append(took)
        workload.check(monitor.report(), answers)
        if scrape_times is not None:
            scrape_times["busy"] += busy
            for _ in range(2):
                time.sleep(INTERVAL + 1)  # As when busy, it is the first scrape of its report.
                scrape_times["idle"].append(monitor.scrape())
    assert len(made) > 1, "the backlog was too short to time; pass more --events"
    return (max(made) - min(made)) / (made[max(made)] - made[min(made)])


def peer_rate(kind, broker, topic):
    python = QUIX / "bin/python" if kind == "quix" else sys.executable
    script = Path(__file__).with_name("consumers.py")
    return float(run_tool([python, script, kind, broker.address, topic, PEER_SECONDS]))


def install_quix():
    if not (QUIX / "installed").exists():
        run_tool([sys.executable, "-m", "venv", QUIX])
        run_tool([QUIX / "bin/pip", "install", "quixstreams==3.28.1"], timeout=600)
        (QUIX / "installed").touch()


def compile_kernels(broker):
    """A first run after an install does that, and must not be a timed one."""
    frame = workload.events(100_000, USERS)
    with Watched(broker, workload.produce(broker, frame)) as monitor:
        monitor.settled(frame.height)


def measure(broker, events, runs):
    """Each contender's rates, and the scrape times. They take turns, so they share any noise."""
    install_quix()
    compile_kernels(broker)
    frames = {series: workload.events(events, USERS, series) for series in (2, 1000)}
    answers = {series: workload.exact_answers(frame) for series, frame in frames.items()}
    few, many = (workload.produce(broker, frame) for frame in frames.values())
    rates, scrape_times = defaultdict(list), defaultdict(list)
    contenders = {
        "plain": lambda: peer_rate("plain", broker, few),
        "bare": lambda: peer_rate("bare", broker, few),
        "streamq": lambda: streamq_rate(broker, few, answers[2]),
        "1,000 series": lambda: streamq_rate(broker, many, answers[1000], scrape_times),
        "cluster": lambda: streamq_rate(broker, few, answers[2], cluster=True),
        "quix": lambda: peer_rate("quix", broker, few),
    }
    for _ in range(runs):
        for name, run in contenders.items():
            rates[name].append(run())
            print(f"{name}: {rates[name][-1]:,.0f} events a second", file=sys.stderr)
    return rates, scrape_times
