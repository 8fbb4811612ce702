"""Objects that threads share lose nothing. Each case has its own process, since it could crash."""

import copy
import multiprocessing
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from prometheus_client import CollectorRegistry, generate_latest

import streamq

ROUNDS, ROWS = 30, 5000
EVENTS = 2 * ROUNDS * ROWS


def batches(seed):
    rng = np.random.default_rng(seed)
    return [(rng.lognormal(5, 1, ROWS), rng.integers(20_000, size=ROWS)) for _ in range(ROUNDS)]


def race(add, read):
    """Two threads add while two others read. Returns every result of `read`."""
    sys.setswitchinterval(1e-5)
    with ThreadPoolExecutor(4) as pool:
        writers = [pool.submit(lambda s=s: [add(*one) for one in batches(s)]) for s in (0, 1)]

        def keep_reading():
            results = [read()]
            while not all(writer.done() for writer in writers):
                results.append(read())
            return results

        readers = [pool.submit(keep_reading) for _ in range(2)]
    for writer in writers:
        writer.result()
    return [result for reader in readers for result in reader.result()]


def everything():
    return map(np.concatenate, zip(*batches(0), *batches(1), strict=True))


def share_a_histogram():
    shared, alone = streamq.Histogram(), streamq.Histogram()
    seen = race(shared.add, lambda: (shared.merge(shared).events, copy.copy(shared).events))
    alone.add(*everything())
    assert not np.any(np.array(seen) % ROWS)
    assert (shared.users, shared.interval(0.95)) == (alone.users, alone.interval(0.95))
    return shared.events


def share_a_reservoir():
    shared = streamq.Reservoir(500, rng=0)
    merges = race(lambda values, _: shared.add(values), lambda: shared.merge(shared))
    values, _ = everything()
    assert all(len(one.values) == min(one.seen, 500) and not one.seen % ROWS for one in merges)
    assert np.isin(shared.values, values).all()
    return shared.seen


def share_a_monitor():
    shared, registry = streamq.Monitor(), CollectorRegistry()
    registry.register(shared.collector())
    seen = race(
        lambda values, users: shared.add({"value": values, "user_id": users}),
        lambda: generate_latest(registry) and shared.report().accepted,
    )
    values, users = everything()
    expected, report = streamq.analyze({"value": values, "user_id": users}), shared.report()
    assert not np.any(np.array(seen) % ROWS)
    intervals = [(r.lower, r.upper) for r in report.results if r.window == "all"]
    assert intervals == [(r.lower, r.upper) for r in expected.results]
    return report.accepted


@pytest.mark.parametrize("case", [share_a_histogram, share_a_reservoir, share_a_monitor])
def test_threads_can_add_and_read_at_once(case):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        assert process.submit(case).result() == EVENTS
