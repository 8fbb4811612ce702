"""Every later version must be able to open state stored in format 2. Never rewrite the files."""

import shutil
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl
from confluent_kafka import Message

from streamq.config import Config
from streamq.ingest.decoder import Decoder
from streamq.ingest.source import SourceBatch
from streamq.report.build import build_report
from streamq.report.reporter import Reporter
from streamq.service.batch_queue import move_to_shard
from streamq.service.cluster.checkpoint_topic import StoredChain
from streamq.service.cluster.high_water_marks import BatchPart
from streamq.service.cluster.shuffle_messages import read_shuffle
from streamq.service.cluster.summary_messages import ShardSummary, SummaryAssembler
from streamq.state.checkpoint.chain import Checkpoint
from streamq.state.checkpoint.directory import StateDirectory
from streamq.state.checkpoint.frames import FrameWriter
from streamq.state.shard import Shard

FOLDER = Path(__file__).with_name("format-2")
CONFIG = Config(
    salt="pepper",
    failure="status>=500",
    host="pod",
    build="version",
    warm_up="1m",
    windows="5m",
    baseline="off",
    reservoir_size=20,
)
NOW = 1_800_000_000
RNG = np.random.default_rng(0)


def batch(first, count, arm, minutes, users):
    """Made by arithmetic, so that it is the same with every version of NumPy."""
    n = np.arange(first, first + count)
    frame = pl.DataFrame(
        {
            "user_id": n * 7 % users + 10_000 * (arm == "canary"),
            "ts": NOW - 1 - n * 13 % (60 * minutes),
            "value": (100 + n * 37 % 601 / 10) * (1 + (arm == "canary")),
            "status": 200 + 300 * (n % 101 == 0),
            "pod": n % 3,
        }
    ).with_columns(arm=pl.lit(arm), version=pl.lit(arm[:2]))
    return SourceBatch.of(Decoder(CONFIG).decode_frame(frame, NOW * 1000))


def earlier():
    """The control has coarse bins and a folded pane."""
    return [batch(0, 50_000, "control", 40, 1100), batch(0, 20_000, "control", 1, 1100)]


def later():
    return [batch(0, 1500, "canary", 8, 200)]


def recounted(*steps):
    shard = Shard(CONFIG, RNG)
    for batches in steps:
        move_to_shard(batches, shard, NOW)
    return shard


def contents(snapshot):
    """Sums of weights depend on their order in the last digits, so those are left out."""
    report = build_report(snapshot, CONFIG)
    return (
        [(r.arm, r.window, r.events, r.users, r.estimate, r.se, r.upper) for r in report.results],
        [(c.verdict, round(c.lift, 9), round(c.lift_lower or 0, 9)) for c in report.comparisons],
        [(r.failures, r.events, r.verdict) for r in report.failure_rates],
        report.windows,
        report.decisions,
    )


def assert_remembers_the_roll_back(memory):
    reporter = Reporter(CONFIG)
    reporter.recall(memory)
    (alert,) = reporter.report(recounted(earlier(), later()).snapshot(NOW + 30)).alerts
    assert (alert.alert, alert.started) == ("arm_regression", NOW)


def test_checkpoints_restore_everything_and_recognize_returning_users(tmp_path):
    with closing(StateDirectory(shutil.copytree(FOLDER / "state", tmp_path / "s"))) as directory:
        checkpoint = directory.load(RNG)
    shard = Shard(CONFIG, RNG)
    checkpoint.restore(shard, CONFIG, NOW)
    assert_remembers_the_roll_back(shard.memory)
    move_to_shard(later(), shard, NOW)
    assert contents(shard.snapshot(NOW)) == contents(
        recounted(earlier(), later(), later()).snapshot(NOW)
    )


def test_shuffle_messages_open():
    batches = [read_shuffle(file.read_bytes(), CONFIG) for file in FOLDER.glob("shuffle-*")]
    ours, theirs = (recounted(earlier(), some).snapshot(NOW) for some in (batches, later()))
    assert contents(ours) == contents(theirs)


def test_the_key_of_a_shuffle_message_opens():
    key = b'["name", 1, 3, [["events", 1, 40, "id"]], [["events", 1, 90, "id"]]]'
    start, end = ({("events", 1): (offset, "id")} for offset in (40, 90))
    assert BatchPart.read(key) == ("name", 1, 3, start, end)


def test_the_keys_of_a_chain_of_checkpoints_open():
    position = [["shuffle", 0, 7, "id"], ["events", 1, 90, "id"]]
    whole, changes = (
        b"".join(replace(Checkpoint.read(file.read_bytes(), RNG), position=position).pieces())
        for file in sorted((FOLDER / "state").iterdir())
    )
    parts = {"0.0/2": whole[:999], "0.1/2": whole[999:], "1.0/1": changes, "2.0/2": whole[:999]}
    messages = [Message(key=f"{'a' * 32} {key}".encode(), value=v) for key, v in parts.items()]
    shard = Shard(CONFIG, RNG)
    StoredChain("checkpoints", 0).load(messages, "shuffle", RNG).restore(shard, CONFIG, NOW)
    assert contents(shard.snapshot(NOW)) == contents(recounted(earlier(), later()).snapshot(NOW))


def test_a_summary_opens():
    assembler, stamp = SummaryAssembler(), b'[7, 1800000000, "writer", 1]'
    value = (FOLDER / "summary").read_bytes()
    marks = FrameWriter().join({"marks": [["events", 1, 90, "id"]]})
    headers = [("stamp", stamp), ("marks", b"%d" % len(marks))]
    assembler.add(Message(value=marks + value, key=b"0", headers=headers))
    assert assembler.newest.marks == {("events", 1): (90, "id")}
    summary = ShardSummary.read(assembler.newest[1], CONFIG, RNG)
    assert contents(summary.snapshot) == contents(recounted(earlier(), later()).snapshot(NOW))
    assert_remembers_the_roll_back(summary.memory)
