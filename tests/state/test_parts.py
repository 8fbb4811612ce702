"""A batch that arrives in parts is counted as its rows say, however they are cut and numbered."""

from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest

from streamq.config import Config
from streamq.events import SeriesKey
from streamq.ingest.source import SourceBatch
from streamq.service.batch_queue import move_to_shard
from streamq.sketch.groups import group_of
from streamq.state.shard import Shard
from tests.support.events import assert_summarizes, columns, hashed

KEYS = tuple(SeriesKey("e", "m", arm) for arm in "abcd")
NOW = 600


def new_shard(**settings):
    return Shard(Config(windows="2m", baseline="2m", **settings), np.random.default_rng(0))


def cut(events, sizes):
    """Every second part shares `keys`, and the others number the series backwards."""
    for number, rows in enumerate(np.split(np.arange(len(events)), np.cumsum(sizes))):
        part = events.take(rows)
        last = len(part.keys) - 1
        yield replace(part, keys=part.keys[::-1], series=last - part.series) if number % 2 else part


@pytest.mark.parametrize("rows_at_once", [1, 2**20])
@pytest.mark.parametrize("some_binned", [False, True])
@pytest.mark.parametrize("count", [3, 900])
def test_every_window_holds_its_own_rows(monkeypatch, rows_at_once, some_binned, count):
    monkeypatch.setattr("streamq.state.shard._ROWS_AT_ONCE", rows_at_once)
    rng = np.random.default_rng(count)
    users, values, series, seconds = rng.integers([50, 30, 3, NOW], size=(count, 4)).T
    events, repeats = columns(users, values, seconds, series, KEYS), np.ones(count, int)
    parts = list(cut(events, [1, 0, count // 3, count // 3]))
    if some_binned:
        parts[0], repeats[0] = replace(parts[0], binned=np.array([4])), 4
    shard = new_shard()
    shard.add_batches(parts, NOW)
    assert not parts

    snapshot = shard.snapshot(NOW)
    assert snapshot.accepted == repeats.sum()
    assert snapshot.series.keys() == {KEYS[number] for number in series}
    spans = {"all": (0, NOW), "2m": (NOW - 120, NOW), "baseline": (NOW - 240, NOW - 120)}
    for key, views in snapshot.series.items():
        for window, (start, stop) in spans.items():
            own = (series == KEYS.index(key)) & (start <= seconds) & (seconds < stop)
            rows = np.repeat(np.flatnonzero(own), repeats[own])
            assert_summarizes(views[window].summary, users[rows], values[rows])
            raw = values[own & (repeats == 1)]
            assert sorted(views[window].reservoir.values) == sorted(raw)


@pytest.mark.parametrize("rows_at_once", [1, 2**20])
def test_only_the_folded_series_of_a_batch_groups_its_users(monkeypatch, rows_at_once):
    monkeypatch.setattr("streamq.state.shard._ROWS_AT_ONCE", rows_at_once)
    shard, crowd, users = new_shard(), np.arange(3000), np.arange(300)
    shard.add(columns(crowd, 5, NOW, 1, KEYS), NOW)
    shard.enforce_memory_budget(1)
    shard.add_batches(list(cut(columns(users, 7, NOW, users % 3, KEYS), [100, 100])), NOW)
    a, b, c = (shard.snapshot(NOW).series[key]["all"].summary for key in KEYS[:3])
    assert_summarizes(a, users[0::3], [7] * 100)
    assert_summarizes(b, group_of(hashed([*crowd, *users[1::3]])), [5] * 3000 + [7] * 100)
    assert_summarizes(c, users[2::3], [7] * 100)


def test_series_counted_side_by_side_are_exact_and_repeatable(monkeypatch):
    monkeypatch.setattr("streamq.state.shard._ROWS_AT_ONCE", 1)
    users, values, series = np.random.default_rng(0).integers([3000, 30, 4], size=(20_000, 3)).T
    config, samples = Config(windows=()), []
    for _ in range(2):
        shard = Shard(config, np.random.default_rng(0))
        with (
            ThreadPoolExecutor(2) as threads,
            patch.object(threads, "map", wraps=threads.map) as spy,
        ):
            for part in cut(columns(users, values, NOW, series, KEYS), [9000, 9000]):
                shard.add_batches([part], NOW, threads)
        assert spy.call_count == 3
        snapshot = shard.snapshot(NOW)
        views = [snapshot.series[key]["all"] for key in KEYS]
        for number, view in enumerate(views):
            assert_summarizes(view.summary, users[series == number], values[series == number])
        arms = Counter(user for user, _ in set(zip(users, series, strict=True)))
        assert snapshot.overlaps["e", "m"] == (len(arms), sum(n > 1 for n in arms.values()))
        samples.append([view.reservoir.values.tolist() for view in views])
    assert samples[0] == samples[1]


def test_keys_without_rows_take_no_place_under_the_limit():
    shard = new_shard(max_series=2)
    shard.add_batches([columns([1], 5, NOW, 3, KEYS), columns([2], 5, NOW, 2, KEYS)], NOW)
    shard.add_batches([columns([3, 4], 5, NOW, [0, 3], KEYS)], NOW)
    snapshot = shard.snapshot(NOW)
    assert snapshot.series.keys() == set(KEYS[2:])
    assert (snapshot.accepted, snapshot.rejected) == (3, {"too_many_series": 1})


def test_batches_give_all_their_counts_and_the_last_position():
    batches = [
        SourceBatch(columns([1, 2], 5), {"malformed": 1}, {"filtered": 4}, position="first", lag=9),
        SourceBatch(rejected={"malformed": 2}, position="last", lag=3),
    ]
    shard = new_shard()
    assert move_to_shard(batches, shard, 0) == SourceBatch(position="last", lag=3)
    snapshot = shard.snapshot(0)
    assert not batches
    assert snapshot.accepted == 2
    assert (snapshot.rejected, snapshot.notes) == ({"malformed": 3}, {"filtered": 4})
