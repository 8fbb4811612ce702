"""Under heavy traffic, users' counts move to coarse bins and panes fold their users into groups."""

from dataclasses import replace

import numpy as np
import pytest

import streamq
from streamq.config import Config
from streamq.events import Events, SeriesKey
from streamq.report.build import build_report
from streamq.sketch.groups import groups_per_shard
from streamq.state.checkpoint.chain import Checkpoint
from streamq.state.shard import Shard
from streamq.state.snapshot import Snapshot
from tests.support import snapshots
from tests.support.events import columns

CONFIG = Config(windows="2m", baseline="2m")
KEYS = (SeriesKey("shop", "ms", "control"),)
RNG = np.random.default_rng(0)
NOW = 360


def minutes_of(per_minute, users, seed=0):
    """Six minutes of (users, values, seconds), where the first user sends 2% of the events."""
    rng = np.random.default_rng(seed)
    speeds, ids = rng.lognormal(4, 0.5, users), rng.integers(2**62, size=users)
    for minute in range(6):
        who = rng.integers(users, size=per_minute) * (rng.random(per_minute) > 0.02)
        yield ids[who], speeds[who] * rng.lognormal(0, 0.4, per_minute), 60 * minute + 30


def fed(minutes, config=CONFIG):
    shard = Shard(config, RNG)
    for users, values, seconds in minutes:
        shard.add(columns(users, values, seconds, 0, KEYS), seconds + 30)
    return shard


def in_window(records, window):
    return [one for one in records if one.window == window]


@pytest.mark.parametrize(("window", "first", "error"), [("all", 0, 0.05), ("2m", 4, 0.1)])
@pytest.mark.parametrize("per_minute", [15_000, 60_000])
def test_estimates_and_standard_errors_stay_near_the_exact_ones(window, first, error, per_minute):
    minutes = list(minutes_of(per_minute, 5000))
    snapshot = fed(minutes).snapshot(NOW)
    assert snapshot.series[KEYS[0]][window].summary.coarse
    report = build_report(snapshot, CONFIG)
    users, values = (np.concatenate([one[i] for one in minutes[first:]]) for i in (0, 1))
    exact = snapshots.report({"control": snapshots.view(users, values)})
    for result, expected in zip(in_window(report.results, window), exact.results, strict=True):
        quantile = np.quantile(values, result.quantile, method="inverted_cdf")
        assert result.estimate == pytest.approx(quantile, rel=1e-3)
        assert result.se == pytest.approx(expected.se, rel=error)

    (size,), counts = in_window(report.windows, window), np.unique(users, return_counts=True)[1]
    assert size.folded == (window != "all" and per_minute > 15_000)
    tolerance = 0.05 if size.folded else 0
    assert size.users == pytest.approx(len(counts), rel=tolerance)
    assert size.heaviest_share == pytest.approx(counts.max() / len(users), rel=tolerance)


def test_a_window_is_exact_again_once_its_heavy_panes_have_left():
    shard = fed(minutes_of(30_000, 5000))
    shard.add(columns([1, 1, 2], 50, NOW + 130, 0, KEYS), NOW + 180)
    (size,) = in_window(build_report(shard.snapshot(NOW + 180), CONFIG).windows, "2m")
    assert (size.events, size.users, size.heaviest_share, size.folded) == (3, 2, 2 / 3, False)


@pytest.mark.parametrize("per_minute", [14_000, 60_000])
def test_shards_agree_with_one_process(per_minute):
    minutes = list(minutes_of(per_minute, 5000))
    shards = [Shard(CONFIG, RNG, groups=groups_per_shard(4)) for _ in range(4)]
    for users, values, seconds in minutes:
        events = columns(users, values, seconds, 0, KEYS)
        for number, rows in events.split((events.user % 4).astype(int), 4):
            shards[number].add(rows, seconds + 30)
    merged = build_report(Snapshot.merge([shard.snapshot(NOW) for shard in shards]), CONFIG)
    single = build_report(fed(minutes).snapshot(NOW), CONFIG)
    for ours, theirs in zip(merged.results, single.results, strict=True):
        assert (ours.events, ours.estimate) == (theirs.events, theirs.estimate)
        if ours.window == "all":
            assert (ours.users, ours.se, ours.lower) == (theirs.users, theirs.se, theirs.lower)
        assert ours.se == pytest.approx(theirs.se, rel=0.1)


@pytest.mark.parametrize("bins", ["default", "linear:2000:0:200", "log-linear:8"])
def test_checkpoints_restore_a_series_through_its_move_to_coarse_bins(bins):
    config = Config(windows="2m", baseline="2m", bins=bins)
    shard, chain = Shard(config, RNG), None
    for users, values, seconds in minutes_of(20_000, 3000):
        shard.add(columns(users, values, seconds, 0, KEYS), seconds + 30)
        written = Checkpoint(not chain, shard.save(full=not chain), None, None, 0)
        link = Checkpoint.read(b"".join(written.pieces()), RNG)
        chain = chain.then(link) if chain else link
    restored = Shard(config, RNG)
    chain.restore(restored, config, NOW)
    for now in (NOW, NOW + 60):
        ours, theirs = (one.snapshot(now).series[KEYS[0]] for one in (restored, shard))
        for window, view in ours.items():
            assert (view.summary, view.users) == (theirs[window].summary, theirs[window].users)


def test_many_series_move_to_coarse_bins_faster_than_they_grow(monkeypatch):
    monkeypatch.setattr("streamq.state.shard.BATCH_ROWS", 1)
    keys = tuple(SeriesKey("shop", f"m{n}", "all") for n in range(12))
    rng, series, moved = np.random.default_rng(0), np.arange(12 * 20_000) % 12, []
    shard = Shard(CONFIG, rng)
    for _ in range(6):
        shard.add(columns(series, rng.lognormal(4, 1, len(series)), 30, series, keys), 60)
        views = shard.snapshot(60).series.values()
        moved.append(sum(bool(one["all"].summary.coarse) for one in views))
    # All become large in the fourth batch, which must not have to move them all.
    assert moved[2] == 0 < moved[3] < moved[5] == 12


def test_intervals_hold_in_a_narrow_mode_that_coarse_bins_cannot_see_into():
    """Three events in ten take their user's own steady time, all within one coarse bin."""
    rng, runs, covered = np.random.default_rng(0), 30, 0
    for _ in range(runs):
        users = rng.integers(200, size=80_000)
        steady, wide = rng.normal(130, 0.6, 200)[users], rng.lognormal(np.log(130), 0.6, len(users))
        values = np.where(rng.random(len(users)) < 0.3, steady, wide)
        (median,) = streamq.analyze({"user_id": users, "value": values}, quantiles=0.5).results
        covered += median.lower <= 130 <= median.upper
        assert median.se is None or 0.5 < median.se / (1.2533 * 0.6 / 200**0.5) < 2
    assert covered >= runs - 3


def test_state_without_timelines_is_compared_as_it_was():
    """The canary began late, and its control has events that are older than every pane."""
    rng, config, now = np.random.default_rng(0), Config(), 1_800_000_000
    minute = rng.uniform(-90, 0, 60_000)
    canary = (rng.random(len(minute)) < 0.5) & (minute > -30)
    values = rng.lognormal(5, 0.2, len(minute)) * np.where(minute < -30, 2, 1 + 0.2 * canary)
    keys = tuple(SeriesKey("shop", "ms", arm) for arm in ("control", "canary"))
    users = rng.integers(2**64, size=len(minute), dtype=np.uint64)
    times = (1000 * (now + 60 * minute)).astype(np.int64)
    shard, restored = Shard(config, rng), Shard(config, rng)
    shard.add(Events(keys, canary.astype(np.int64), users, times, values), now)
    saved = shard.save(full=True)
    series = {key: replace(one, timeline=None) for key, one in saved.series.items()}
    restored.restore(replace(saved, series=series), now)
    before, after = (build_report(one.snapshot(now), config) for one in (shard, restored))
    assert after.decisions == before.decisions
    assert after.decisions[0].decision == "roll_back"
    assert after.comparisons == before.comparisons
