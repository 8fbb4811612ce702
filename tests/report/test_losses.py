"""Rejected events are counted by series, and an arm that loses more of them is not safe."""

import time
from collections import Counter

import numpy as np
import polars as pl
import pytest
from prometheus_client import CollectorRegistry

import streamq
from streamq.config import Config
from streamq.events import SeriesKey
from streamq.ingest.source import SourceBatch
from streamq.input_quality import InputQuality, Resolution
from streamq.report.build import build_report
from streamq.service.batch_queue import move_to_shard
from streamq.service.cluster.shuffle_messages import read_shuffle
from streamq.service.cluster.topics import MAX_PAYLOAD
from streamq.state.checkpoint.chain import Checkpoint
from streamq.state.shard import Shard
from streamq.state.snapshot import Snapshot
from tests.support.events import KEY, columns
from tests.support.shuffle import shuffled, summarized

RNG = np.random.default_rng(0)


def traffic(control=0.0, canary=0.0, *, seed=0, users=8000, each=4, by_user=False, scale=1):
    """Two arms that lose these shares of their events, as a proxy's -1."""
    rng = np.random.default_rng(seed)
    user = np.repeat(np.arange(users), each)
    value = rng.lognormal(5, 0.1, len(user)) * np.where(user % 2, scale, 1)
    draw = rng.random(users)[user] if by_user else rng.random(len(user))
    value[draw < np.where(user % 2, canary, control)] = -1
    arm = np.where(user % 2, "canary", "control")
    return pl.DataFrame({"user_id": user, "arm": arm, "value": value, "region": user % 3})


def verdicts(data, **settings):
    report = streamq.analyze(data, quantiles=[0.5, 0.95], **settings)
    return [change.verdict for change in report.comparisons]


@pytest.mark.parametrize(
    ("losses", "expected"),
    [
        ({}, ["safe", "safe"]),
        ({"control": 0.2, "canary": 0.2}, ["safe", "safe"]),
        ({"control": 0.2}, ["safe", "safe"]),
        ({"canary": 0.001}, ["safe", "safe"]),
        ({"canary": 0.008}, ["safe", "insufficient_data"]),
        ({"control": 0.02, "canary": 0.05}, ["insufficient_data"] * 2),
        ({"canary": 0.2, "scale": 0.5}, ["insufficient_data"] * 2),
        ({"canary": 0.2, "scale": 2}, ["regression"] * 2),
    ],
)
def test_verdicts_under_losses(losses, expected):
    assert verdicts(traffic(**losses)) == expected


def test_segments_are_judged_by_the_losses_of_their_arm():
    assert verdicts(traffic(canary=0.2), segments=["region"]) == ["insufficient_data"] * 8


def test_equal_losses_that_cluster_by_user_are_seldom_flagged():
    reports = [
        streamq.analyze(traffic(0.05, 0.05, seed=seed, users=1000, each=30, by_user=True))
        for seed in range(60)
    ]
    assert sum(loss.exceeds_control for report in reports for loss in report.losses) <= 1


def test_every_rejection_with_readable_labels_is_counted_in_its_series():
    rng = np.random.default_rng(0)
    choices = {
        "user_id": ["u", "u", None],
        "arm": ["a", "b", None],
        "metric": ["m", "n"],
        "x": ["1", "-1", "slow", None],
        "y": ["2", "nan"],
        "keep": ["yes", "yes", "no"],
    }
    rows = [{k: v[rng.integers(len(v))] for k, v in choices.items()} for _ in range(500)]
    expected = Counter(
        (f"{row['metric']}.{field}", row["arm"] or "all")
        for row in rows
        for field in "xy"
        if row["keep"] == "yes" and (not row["user_id"] or row[field] in ("-1", "slow", "nan"))
    )
    report = streamq.analyze(pl.DataFrame(rows), value=["x", "y"], filter=["keep=yes"])
    assert {(loss.metric, loss.arm): loss.rejected for loss in report.losses} == expected


def test_a_window_forgets_old_losses_and_the_metrics_show_them():
    monitor, registry, now = streamq.Monitor(quantiles=[0.5]), CollectorRegistry(), time.time()
    registry.register(monitor.collector())
    bad = traffic(canary=0.3)
    monitor.add(bad.with_columns(ts=now - 1800))
    monitor.add(traffic(seed=1).with_columns(ts=now))
    report = monitor.report()
    by_window = {change.window: change.verdict for change in report.comparisons}
    assert by_window == {"5m": "safe", "1h": "insufficient_data", "all": "insufficient_data"}
    assert 'rejected in the arm "canary"' in report.warnings[0]
    labels = {"experiment": "default", "metric": "value", "arm": "canary"}
    for window, lost in {"5m": 0, "1h": (bad["value"] < 0).sum()}.items():
        sample = labels | {"window": window}
        assert registry.get_sample_value("streamq_window_rejected_events", sample) == lost
        assert registry.get_sample_value("streamq_window_loses_more", sample) == bool(lost)


CONFIG = Config(windows="2m", baseline="off", retention="1h", quantiles=[0.5])
OTHER = SeriesKey("e", "m", "lost")
QUALITY = InputQuality(
    {(KEY, 1): 3, (KEY, 10): 4, (OTHER, 10): 5}, {KEY: Resolution(2)}, {"kind": "A warning."}
)


def assert_has_the_quality(snapshot):
    report = build_report(snapshot, CONFIG)
    assert [loss.rejected for loss in report.losses] == [7, 4, 5, 5]
    assert (report.results[0].lower, report.results[0].upper) == (8, 12)


def test_a_checkpoint_keeps_losses_and_resolutions_until_the_retention():
    shard, restored = Shard(CONFIG, RNG), Shard(CONFIG, RNG)
    move_to_shard([SourceBatch(columns(range(99), 10, 600), quality=QUALITY)], shard, 600)
    stored = b"".join(Checkpoint(True, shard.save(full=True), None, None, 0).pieces())
    Checkpoint.read(stored, RNG).restore(restored, CONFIG, 600)
    assert_has_the_quality(restored.snapshot(600))
    restored.add(columns([1], 10, 4000), 4000)
    restored.expire(4300, {})
    assert restored.snapshot(4300).quality.losses == {KEY: {"all": 7, "2m": 0}}


def test_the_quality_passes_through_a_cluster():
    shards = [Shard(CONFIG, RNG) for _ in range(3)]
    batch = SourceBatch(columns(range(99), 10, 600), quality=QUALITY)
    for number, message in shuffled(batch, 3, CONFIG):
        move_to_shard([read_shuffle(message, CONFIG)], shards[number], 600)
    snapshots = [summarized(shard, 600, CONFIG, RNG) for shard in shards]
    assert all(snapshot.quality.resolutions for snapshot in snapshots)
    assert_has_the_quality(Snapshot.merge(snapshots))
    assert build_report(Snapshot.merge(snapshots), CONFIG).warnings == ("A warning.",)


def test_runaway_labels_on_rejected_events_are_bounded_and_keep_the_real_losses():
    junk = {(SeriesKey("e" * 200, "m", str(number)), 0): 1 for number in range(12_000)}
    batch, shard = SourceBatch(quality=InputQuality(junk | {(KEY, 0): 2})), Shard(CONFIG, RNG)
    messages = [message for _, message in shuffled(batch, 2, CONFIG)]
    assert max(map(len, messages)) <= MAX_PAYLOAD
    move_to_shard([read_shuffle(message, CONFIG) for message in messages], shard, 0)
    losses = shard.snapshot(0).quality.losses
    assert (len(losses), losses[KEY]["all"]) == (10_000, 2)
