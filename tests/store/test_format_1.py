"""Every later version must be able to open state stored in format 1. Never rewrite the files."""

import json
import shutil
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from confluent_kafka import Message

from streamq.config import Config
from streamq.ingest.decoder import Decoder, Messages
from streamq.kafka.positions import Partition, Position, read_positions
from streamq.service.cluster.checkpoint_topic import StoredChain
from streamq.service.cluster.offset_store import OffsetStore
from streamq.service.cluster.shuffle_messages import read_shuffle
from streamq.service.cluster.summary_messages import ShardSummary, SummaryAssembler
from streamq.state.checkpoint.directory import StateDirectory
from streamq.state.checkpoint.identity import identity_of, require_same_identity
from streamq.state.shard import Shard

FOLDER = Path(__file__).with_name("format-1")
CONFIG = Config(
    topic="events",
    salt="pepper",
    segments="region",
    covariates="size",
    windows="5m",
    baseline="off",
    reservoir_size=20,
)
NOW = 1_800_000_000
POSITIONS = {Partition("events", 0): Position(2260, "topic-id")}
EARLIER = [{"user_id": n, "value": 7, "arm": "folded", "ts": NOW - 600} for n in range(2200)] + [
    {"user_id": f"u{n % 9}", "value": n, "arm": "a", "ts": NOW - 20 * n, "size": n}
    for n in range(30)
]
LATER = [
    {"user_id": f"u{n % 12}", "value": n / 4, "arm": "a", "region": "eu", "ts": NOW}
    for n in range(30)
]
RNG = np.random.default_rng(0)


def add(shard, events):
    messages = Messages([json.dumps(event).encode() for event in events])
    shard.add(Decoder(CONFIG).decode_messages(messages, NOW * 1000).events, NOW)
    return shard


def recounted(*later):
    shard = add(Shard(CONFIG, RNG), EARLIER)
    shard.enforce_memory_budget(1)
    for events in later:
        add(shard, events)
    return shard


def contents(snapshot):
    return {
        (key, window): (
            v.summary,
            v.users,
            v.low,
            v.high,
            v.reservoir.seen,
            v.reservoir.values.shape,
        )
        for key, windows in snapshot.series.items()
        for window, v in windows.items()
    }


def stored(name, **more):
    return Message(value=(FOLDER / name).read_bytes(), **more)


@pytest.mark.parametrize("storage", ["disk", "topic"])
def test_checkpoints_restore_everything_and_recognize_returning_users(storage, tmp_path):
    if storage == "disk":
        with closing(
            StateDirectory(shutil.copytree(FOLDER / "state", tmp_path / "s"))
        ) as directory:
            checkpoint = directory.load(RNG)
    else:
        files = sorted((FOLDER / "state").iterdir())
        messages = [stored(file, key=b"%d.0" % number) for number, file in enumerate(files)]
        checkpoint = StoredChain("t", 0).load(messages, "shuffle", RNG)
    require_same_identity(checkpoint.identity, identity_of(CONFIG) | {"Kafka cluster": "c"}, "", "")
    assert read_positions(checkpoint.position) == POSITIONS
    shard = Shard(CONFIG, RNG)
    shard.restore(checkpoint.state, NOW)
    snapshot = add(shard, LATER + EARLIER).snapshot(NOW)
    assert contents(snapshot) == contents(recounted(LATER, LATER, EARLIER).snapshot(NOW))
    # One event was accepted into a series that has since been dropped.
    assert (snapshot.accepted, snapshot.rejected, snapshot.notes) == (
        4521,
        {"malformed": 3},
        {"filtered": 4},
    )


def test_a_shuffle_message_opens():
    shard = recounted()
    shard.add(read_shuffle(stored("shuffle").value(), CONFIG).events, NOW)
    assert contents(shard.snapshot(NOW)) == contents(recounted(LATER).snapshot(NOW))


def test_a_summary_opens():
    assembler = SummaryAssembler()
    assembler.add(stored("summary", key=b"0", headers=[("stamp", b'[7, 1800000000, "writer", 1]')]))
    summary = ShardSummary.read(assembler.newest[1], CONFIG, RNG)
    assert (summary.offset, summary.window_settings, summary.snapshot.accepted) == (
        7,
        ["5m", "off"],
        2261,
    )
    assert contents(summary.snapshot) == contents(recounted(LATER).snapshot(NOW))


def test_the_offsets_topic_opens():
    offset_store = OffsetStore()
    offset_store.add(stored("offsets-identity"))
    offset_store.add(stored("offsets-place"))
    assert offset_store.positions == POSITIONS
    assert offset_store.identity["salt"] == identity_of(CONFIG)["salt"]
