from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamq.config import Config
from streamq.events import SeriesKey
from streamq.state.shard import Shard
from tests.support.events import KEY, assert_summarizes, columns

CONFIG = Config(windows="2m,5m", baseline="3m")
START = 1_800_000_000
EVENT = st.tuples(st.integers(0, 8), st.sampled_from([0, 3, 10, 11, 250.5]), st.integers(-500, 300))
STEPS = st.lists(st.tuples(st.integers(0, 200), st.lists(EVENT, max_size=15)), max_size=12)


def new_shard(config=CONFIG):
    return Shard(config, np.random.default_rng(0))


def in_window(window, time, now):
    """Whether the minute of `time` overlaps the window's span."""
    pane = time // 60 * 60
    if window == "baseline":
        end = (now - 120) // 60 * 60
        return end - 180 <= pane < end
    return window == "all" or (pane + 60 > now - 60 * int(window[0]) and pane <= now)


@given(STEPS)
def test_every_window_equals_a_recount_of_its_panes(steps):
    shard, now, seen = new_shard(), START, [(0, 1.0, START)]
    shard.add(columns([0], 1.0, START), now)
    for elapsed, batch in steps:
        now += elapsed
        events = [(user, value, now + offset) for user, value, offset in batch]
        seen += events
        shard.add(columns(*np.reshape(events, (-1, 3)).T), now)
        views = shard.snapshot(now).series[KEY]
        assert list(views) == ["all", "2m", "5m", "baseline"]
        for window, view in views.items():
            held = [(user, value) for user, value, time in seen if in_window(window, time, now)]
            values = [value for _, value in held]
            assert_summarizes(view.summary, [user for user, _ in held], values)
            assert sorted(view.reservoir.values) == sorted(values)
            assert not values or (view.low, view.high) == (min(values), max(values))


def test_windows_follow_a_clock_that_is_set_back():
    shard = new_shard()
    shard.add(columns([1, 2], [5, 6], [START, START + 180]), START + 180)
    assert shard.snapshot(START + 180).series[KEY]["2m"].reservoir.values.tolist() == [6]
    assert shard.snapshot(START).series[KEY]["2m"].reservoir.values.tolist() == [5]


def test_a_snapshot_does_not_change_with_the_shard():
    shard = new_shard(Config(reservoir_size=3))
    shard.add(columns([1, 2, 3], [5, 6, 7], START), START)
    view = shard.snapshot(START).series[KEY]["5m"]
    shard.add(columns(range(100), 9, START), START)
    shard.snapshot(START + 3600)
    assert_summarizes(view.summary, [1, 2, 3], [5, 6, 7])
    assert view.reservoir.values.tolist() == [5, 6, 7]


def test_many_small_batches_in_a_pane_leave_it_whole():
    shard = new_shard()
    for user in range(100):
        shard.add(columns([user % 7], user, START), START)
    views = shard.snapshot(START + 200).series[KEY]
    assert views["2m"].summary.events == 0
    assert_summarizes(views["baseline"].summary, np.arange(100) % 7, range(100))


@pytest.mark.parametrize(("seed", "batch_bytes"), [(0, 1), (1, 2000), (2, 2**25)])
def test_many_series_counted_together_each_equal_a_recount(seed, batch_bytes, monkeypatch):
    monkeypatch.setattr("streamq.sketch.user_histograms._BATCH_BYTES", batch_bytes)
    keys = tuple(SeriesKey("e", metric, arm) for metric in "mno" for arm in "abc")
    rng, shard, now, seen = np.random.default_rng(seed), new_shard(), START, []
    for _ in range(25):
        now += int(rng.integers(100))
        size, late = rng.choice([1, 5, 200]), rng.choice([0, 100, 900])
        users = rng.integers(len(seen) // 4 + 5, size=size)
        times = now + rng.integers(-late, late // 4 + 1, size)
        batch = users, rng.integers(30, size=size), times, rng.integers(len(keys), size=size)
        shard.add(columns(*batch, keys), now)
        seen += zip(*batch, strict=True)
        snapshot = shard.snapshot(now)
        assert snapshot.accepted == len(seen)
        for key, views in snapshot.series.items():
            own = [event for event in seen if keys[event[3]] == key]
            for window, view in views.items():
                held = [event for event in own if in_window(window, event[2], now)]
                values = [float(event[1]) for event in held]
                assert_summarizes(view.summary, [event[0] for event in held], values)
                assert sorted(view.reservoir.values) == sorted(values)
        for (_, metric), overlap in snapshot.overlaps.items():
            visits = {(user, i) for user, _, _, i in seen if keys[i].metric == metric}
            arms = Counter(user for user, _ in visits)
            assert overlap == (len(arms), sum(count > 1 for count in arms.values()))
