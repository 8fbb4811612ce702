"""The stored history: its counts, its size, and how it is saved and merged."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from streamq.config import Config
from streamq.errors import DamagedError
from streamq.events import SeriesKey
from streamq.service.batch_queue import move_to_shard
from streamq.state.checkpoint.chain import Checkpoint
from streamq.state.history import History
from streamq.state.shard import Shard
from streamq.state.snapshot import Snapshot
from streamq.stats.period_histograms import Signals
from tests.support.incidents import NOON, batch_of, between, traffic
from tests.support.shuffle import summarized

CONFIG, RNG, KEY = Config(), np.random.default_rng(0), SeriesKey("default", "value", "all")
DAY = 1440
FRAME = traffic(-10 * DAY, 0, 0.2)
SIGNALS = Signals(np.array([0.5, 0.95]), False, 0.025, np.ones(3), 1.96)


def counted(frame, *, saving=False):
    """Adds it a few hours at a time. Also returns the chain of checkpoints, as stored and read."""
    shard, chain = Shard(CONFIG, RNG), None
    for start in range(-10 * DAY, 0, 400):
        now = NOON + 60 * min(start + 400, 0) - 1
        move_to_shard([batch_of(frame.filter(between(start, start + 400)), CONFIG)], shard, now)
        if saving:
            new = Checkpoint(not chain, shard.save(full=not chain), None, None, now)
            new = Checkpoint.read(b"".join(new.pieces()), RNG)
            chain = chain.then(new) if chain else new
    return shard, chain


def histograms(snapshot):
    return snapshot.histories[KEY].histograms(NOON - 1)


@pytest.fixture(scope="module")
def whole():
    return counted(FRAME, saving=True)


def test_each_period_of_eight_days_has_its_own_events(whole):
    history = histograms(whole[0].snapshot(NOON - 1))
    edges = history.edges - NOON // 60
    assert edges[0] <= -8 * DAY
    assert [np.diff(edges)[edges[:-1] >= -age].max() for age in (75, 240, DAY)] == [1, 5, 15]
    np.testing.assert_array_equal(
        history.counts.sum(axis=1), np.histogram(FRAME["minute"], edges)[0]
    )
    first, stop = history.after(NOON // 60 + np.array([-5 * DAY, -DAY]))
    exact = np.quantile(FRAME.filter(between(-5 * DAY, -DAY))["value"], SIGNALS.quantiles)
    estimate = SIGNALS.values(history.levels(first, stop, SIGNALS).estimate)
    np.testing.assert_allclose(estimate[:2], exact, rtol=0.005)


def test_a_checkpoint_restores_it(whole):
    shard, chain = whole
    chain.restore(restored := Shard(CONFIG, RNG), CONFIG, NOON - 1)
    before, after = (histograms(one.snapshot(NOON - 1)).counts for one in (shard, restored))
    np.testing.assert_array_equal(before, after)


def test_the_summaries_of_shards_add_up_to_one_process(whole):
    snapshots = []
    for number in range(3):
        shard, _ = counted(FRAME.filter(pl.col("user_id") % 3 == number))
        snapshots.append(summarized(shard, NOON - 1, CONFIG, RNG))
    merged, single = histograms(Snapshot.merge(snapshots)), histograms(whole[0].snapshot(NOON - 1))
    np.testing.assert_array_equal(merged.counts, single.counts)


@pytest.mark.parametrize("minutes_at_once", [7, 10 * DAY])
def test_it_stays_under_200_kb_for_heavy_traffic_over_six_decades(minutes_at_once):
    values, history, sizes = np.geomspace(0.1, 1e5, 400), History(), []
    for start in range(0, 10 * DAY, minutes_at_once):
        minutes = np.repeat(NOON // 60 + start + np.arange(minutes_at_once), len(values))
        rows = np.resize(values, len(minutes)), np.full(len(minutes), 10), [(0, len(minutes))]
        merged = History.merge([history, *History.of_each(minutes, *rows)])
        (history,) = History.compact_each([merged], int(minutes[-1]))
        sizes.append(history.nbytes)
    assert 100_000 < max(sizes) < 200_000


def test_damage_is_named(whole):
    (first, *_) = whole[0].snapshot(NOON - 1).histories[KEY].sets
    with pytest.raises(DamagedError, match="history"):
        History((replace(first, data=first.data[:-3]),)).histograms(NOON)


@pytest.mark.parametrize("size", [30, 300, 3000])
def test_the_bounds_of_a_span_cover_the_truth(size):
    rng, runs = np.random.default_rng(size), 900
    minutes = NOON // 60 + np.repeat(np.arange(75), size)
    covered = []
    for _ in range(runs // 75):
        (history,) = History.of_each(
            minutes, rng.lognormal(3, 1, len(minutes)), None, [(0, len(minutes))]
        )
        level = history.histograms(NOON + 74 * 60).levels(np.arange(75), np.arange(1, 76), SIGNALS)
        error = (level.estimate - [3, 3 + 1.6449, 0])[:, :2]
        covered += list((error < level.below[:, :2]) & (-error < level.above[:, :2]))
    assert np.mean(covered, axis=0).min() > 0.93
