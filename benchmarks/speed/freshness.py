"""The time from producing an event to seeing it counted in /metrics, under a steady load."""

import multiprocessing
import time

import numpy as np

from benchmarks.speed import workload
from benchmarks.speed.watched import Watched

SECONDS, RAMP = 75, 15
_TICK, _PARTITIONS, _FIRST = 0.02, 8, 1000


def _send(address, topic, rate):
    """Returns when each tick's events were sent, and how many had been by its end.

    They go in one call to one partition, so that the producer takes little of the machine.
    """
    keys, bodies = workload.messages(workload.events(500_000, 10_000))
    messages = [{"key": k.encode(), "value": b.encode()} for k, b in zip(keys, bodies, strict=True)]
    client, size, due, sent = workload.producer(address), int(rate * _TICK), [], []
    client.list_topics(topic)
    began = time.time()
    for tick in range(int(SECONDS / _TICK)):
        time.sleep(max(began + tick * _TICK - time.time(), 0))
        due.append(time.time())
        at = tick * size % (len(keys) - size)
        batch = messages[at : at + size]
        queued = client.produce_batch(topic, batch, partition=tick % _PARTITIONS)
        assert queued == size, f"the producer and broker cannot keep up with {rate:,.0f} a second"
        client.poll(0)
        sent.append((tick + 1) * size)
    assert client.flush(60) == 0
    return due, sent


def measure(broker, rate):
    """The delay's P99 after the ramp and its most during it, and the rate that was kept up."""
    topic, total = broker.create_topic(_PARTITIONS), int(rate * _TICK) * int(SECONDS / _TICK)
    with Watched(broker, topic) as monitor, multiprocessing.get_context("spawn").Pool(1) as pool:
        workload.produce(broker, workload.events(_FIRST, 10_000), topic)
        monitor.settled(_FIRST)  # The first events load the kernels, which takes a second.
        sending = pool.apply_async(_send, (broker.address, topic, rate))
        seen = []
        for _ in monitor.scrapes(_FIRST + total, 0.05):
            seen.append((time.time(), monitor.gauge("events_total") - _FIRST))
            if sending.ready() and not sending.successful():
                break  # The rest will never come, and `get` raises the producer's error.
        due, sent = sending.get()
    times, counts = np.transpose(seen)
    assert counts[-1] == total
    delays = times[np.searchsorted(counts, sent)] - due
    ramp, steady = np.split(delays, [int(RAMP / _TICK)])
    return np.quantile(steady, 0.99), ramp.max(), total / (due[-1] + _TICK - due[0])
