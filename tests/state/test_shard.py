import numpy as np
import pytest

from streamq.config import Config
from streamq.events import SeriesKey
from streamq.report.build import build_report
from streamq.sketch.groups import group_of
from streamq.state.shard import Shard
from streamq.state.snapshot import Snapshot
from tests.support.events import KEY, assert_summarizes, columns, hashed

ARMS = tuple(SeriesKey("e", "m", arm) for arm in ("control", "b", "c"))
SEGMENT = ARMS[0]._replace(segment=(("region", "eu"),))


def new_shard(**settings):
    return Shard(Config(**settings), np.random.default_rng(0))


def test_shards_of_disjoint_users_merge_into_the_single_shard():
    rng = np.random.default_rng(0)
    events = columns(
        rng.integers(200, size=3000), rng.lognormal(3, 1, 3000), 0, rng.integers(3, size=3000), ARMS
    )
    single, shards = new_shard(), [new_shard() for _ in range(3)]
    single.add(events, 0)
    for number, rows in events.split((events.user % 3).astype(int), 3):
        shards[number].add(rows, 0)
    merged = Snapshot.merge([shard.snapshot(0) for shard in shards])
    assert build_report(merged, Config()) == build_report(single.snapshot(0), Config())


def test_users_in_several_arms_are_counted_once_also_after_an_arm_is_dropped():
    shard = new_shard(retention="1h")
    shard.add(columns([1, 2, 9], 5, 0, 2, ARMS), 0)
    shard.add(columns([1, 2, 3, 3, 1, 4], 5, 0, [0, 0, 0, 1, 1, 1], ARMS), 3000)
    shard.add(columns([1, 3], 5, 0, [0, 1], ARMS), 3000)
    assert shard.snapshot(3000).overlaps["e", "m"] == (5, 3)
    shard.expire(3601, {})
    assert shard.snapshot(3601).overlaps["e", "m"] == (4, 2)


def test_an_idle_series_is_dropped_unless_another_shard_still_sees_it():
    shard = new_shard(retention="1h")
    shard.add(columns([1, 2], 5, 0, [0, 1], ARMS), 0)
    shard.expire(3601, {ARMS[1]: 100})
    assert list(shard.snapshot(3601).series) == [ARMS[1]]
    shard.expire(3701, {ARMS[1]: 100})
    snapshot = shard.snapshot(3701)
    assert (snapshot.series, snapshot.overlaps, snapshot.accepted) == ({}, {}, 2)


def test_past_the_series_limit_existing_series_carry_on(caplog):
    shard, keys = new_shard(max_series=2), (SEGMENT, *ARMS)
    shard.add(columns(1, 5, 0, [0, 1, 2], keys), 0)
    shard.add(columns(1, 5, 0, [0, 1, 3, 3], keys), 0)
    snapshot = shard.snapshot(0)
    assert {key: views["all"].summary.events for key, views in snapshot.series.items()} == {
        ARMS[0]: 2,
        ARMS[1]: 1,
    }
    assert (snapshot.accepted, snapshot.rejected) == (3, {"too_many_series": 2})
    assert snapshot.notes == {"segment_over_limit": 2}
    assert caplog.text.count("max_series") == 1


def test_without_a_reservoir_not_even_the_extremes_are_raw_values():
    shard = new_shard(reservoir_size=0)
    shard.add(columns([1, 2], [100.01, 200.01]), 0)
    view = shard.snapshot(0).series[KEY]["5m"]
    assert (view.low, view.high, len(view.reservoir.values)) == (100, 200.125, 0)


def test_pre_aggregated_events_count_but_stay_out_of_the_reservoir():
    shard = new_shard()
    shard.add(columns([1, 2], [8, 9], binned=np.array([3, 0])), 0)
    snapshot = shard.snapshot(0)
    assert snapshot.accepted == 4
    assert_summarizes(snapshot.series[KEY]["all"].summary, [1, 1, 1, 2], [8, 8, 8, 9])
    assert snapshot.series[KEY]["all"].reservoir.seen == 1


def test_at_the_budget_the_largest_series_folds_and_its_counts_stay_exact(caplog):
    rng = np.random.default_rng(0)
    users, values = rng.integers(30_000, size=60_000), rng.integers(10, 15, 60_000)
    seconds = np.repeat([0, 120, 400], 20_000)
    shard = new_shard(weights={"e": {"control": 1, "b": 1}})
    shard.add(columns(np.arange(3000) + 10**6, 10, 0, 1, ARMS), 0)
    shard.add(columns(users[:40_000], values[:40_000], seconds[:40_000], 0, ARMS), 120)
    before = shard.nbytes
    shard.enforce_memory_budget(before)
    assert shard.nbytes == before
    shard.enforce_memory_budget(before - 1)
    assert shard.nbytes < before * 0.6
    assert "folded" in caplog.text
    shard.add(columns(users[40_000:], values[40_000:], 400, 0, ARMS), 400)

    snapshot = shard.snapshot(400)
    for window, rows in {"all": seconds >= 0, "5m": seconds > 0, "baseline": seconds == 0}.items():
        view = snapshot.series[ARMS[0]][window]
        assert_summarizes(view.summary, group_of(hashed(users[rows])), values[rows])
        assert view.users == pytest.approx(len(set(users[rows])), rel=0.05)
    assert snapshot.series[ARMS[1]]["all"].estimated_users is None
    (experiment,) = build_report(
        snapshot, Config(weights={"e": {"control": 1, "b": 1}})
    ).experiments
    assert (experiment.sample_ratio, experiment.crossover_share) == ("unchecked", None)


def test_histograms_that_would_overflow_a_series_are_rejected_and_raw_events_go_on():
    shard = new_shard()
    for _ in range(70):
        shard.add(columns([1, 1], 8, binned=np.array([2**40, 0])), 0)
    snapshot = shard.snapshot(0)
    assert snapshot.accepted == snapshot.series[KEY]["5m"].summary.events == 31 * 2**40 + 70
    assert snapshot.rejected == {"histogram_too_large": 39 * 2**40}


def test_the_last_places_under_the_limit_go_to_the_arms_of_one_metric():
    keys = tuple(SeriesKey(experiment, "m", arm) for arm in ("control", "b") for experiment in "ze")
    shard = new_shard(max_series=2)
    shard.add(columns(1, 5, 0, range(4), keys), 0)
    assert set(shard.snapshot(0).series) == {keys[0], keys[2]}
