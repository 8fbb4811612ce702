"""The internal topics' messages, without a broker."""

import numpy as np
import pytest
from confluent_kafka import Message

from streamq.config import Config
from streamq.errors import DamagedError
from streamq.events import Events, SeriesKey
from streamq.ingest.source import SourceBatch
from streamq.kafka.clients import Clients
from streamq.report.build import build_report
from streamq.service.cluster.checkpoint_topic import StoredChain
from streamq.service.cluster.outgoing_message import OutgoingMessage
from streamq.service.cluster.shuffle_messages import read_shuffle, write_shuffle
from streamq.service.cluster.summary_messages import ShardSummary, SummaryAssembler
from streamq.service.cluster.summary_publisher import SummaryPublisher
from streamq.service.cluster.topics import MAX_PAYLOAD
from streamq.state.checkpoint.chain import Checkpoint
from streamq.state.shard import Shard
from streamq.state.snapshot import Snapshot
from tests.support.events import KEY, columns
from tests.support.frames import array_in, mutations, opened, sealed
from tests.support.processes import free_port

RNG = np.random.default_rng(0)
CONFIG = Config()


def as_consumed(outgoing):
    return [
        Message(key=m.key.encode(), value=m.value, headers=list(m.headers.items()))
        for m in outgoing
    ]


def grow(shard, count, key=KEY):
    rng = np.random.default_rng(count)
    shard.add(columns(rng.integers(count, size=count), rng.lognormal(0, 3, count), keys=(key,)), 0)
    return shard


def rows(events):
    return sorted(
        zip([events.keys[i] for i in events.series], events.user, events.value, strict=True)
    )


def test_the_shuffle_keeps_every_row_and_each_user_in_one_shard():
    keys = tuple(SeriesKey("e" * 1000, "m", str(arm), (("k", "v"),)) for arm in range(1500))
    numbers = np.arange(30_000)
    events = columns(numbers % 7000, numbers, 0, numbers % 1500, keys)
    messages = list(write_shuffle(SourceBatch(events, {"malformed": 2}), 3, CONFIG))
    assert max(len(data) for _, data in messages) <= MAX_PAYLOAD
    batches = [(shard, read_shuffle(data, CONFIG)) for shard, data in messages]
    combined = SourceBatch.concat([batch for _, batch in batches])
    assert (rows(combined.events), combined.rejected) == (rows(events), {"malformed": 2})
    assert len({(user, shard) for shard, batch in batches for user in batch.events.user}) == 7000


def test_without_a_reservoir_no_raw_value_is_shuffled():
    messages = write_shuffle(SourceBatch(columns([1], 100.01)), 2, Config(reservoir_size=0))
    assert Events.concat(
        [read_shuffle(data, CONFIG).events for _, data in messages]
    ).value.tolist() == [100]


def test_the_highest_offset_wins_however_large_summaries_interleave():
    def summary(count, now):
        shard = grow(grow(Shard(CONFIG, RNG), count), count, KEY._replace(arm="other"))
        return ShardSummary(shard.snapshot(now), count, [], shard.last_seen(), 0, None)

    owner, former_owner = summary(60_000, 1), summary(50_000, 2)
    new, old = (as_consumed(one.to_messages("t", 0)) for one in (owner, former_owner))
    assert len(new) > 2
    assembler = SummaryAssembler()
    for message in [old[0], *new[:-1], *old[1:], new[-1], *old]:
        assembler.add(message)
    read = ShardSummary.read(assembler.newest[1], CONFIG, RNG)
    assert read.snapshot.series[KEY]["5m"].summary == owner.snapshot.series[KEY]["5m"].summary


def test_compaction_leaves_one_chain_of_large_checkpoints():
    shard, stored, log = Shard(CONFIG, RNG), StoredChain("t", 0), []
    for count, full in [(150_000, True), (500, False), (600, True), (700, False)]:
        state = grow(shard, count).save(full=full)
        log += as_consumed(stored.to_messages(Checkpoint(full, state, count, None, 0)))
    compacted = [m for m in {m.key(): m for m in log}.values() if m.value() is not None]
    assert {message.key().split(b".")[0] for message in compacted} == {b"2", b"3"}
    assert len(compacted) > 3
    for messages in (log, compacted):
        restored = Shard(CONFIG, RNG)
        restored.restore(StoredChain("t", 0).load(messages, RNG).state, 0)
        assert (
            restored.snapshot(0).series[KEY]["all"].summary
            == shard.snapshot(0).series[KEY]["all"].summary
        )
    for broken in (compacted[1:], compacted[-1:]):
        with pytest.raises(DamagedError, match=r"t\[0\] is damaged"):
            StoredChain("t", 0).load(broken, RNG)


def test_a_publisher_that_has_stopped_sending_is_replaced():
    now, config = [0], Config(brokers=f"127.0.0.1:{free_port()}")
    publisher = SummaryPublisher(Clients(config), lambda: now[0])
    publisher.send([OutgoingMessage("t", 0, "0", b"summary")])
    free = []
    for now[0] in (1, 10, 12):
        free.append(publisher.is_ready())
    assert free == [False, False, True]


def shuffle_message():
    events = columns([1, 2, 3], [5, 6, 7], 30, binned=np.array([0, 0, 4]))
    ((_, message),) = write_shuffle(SourceBatch(events), 1, CONFIG)
    return message


@pytest.mark.parametrize(
    ("column", "value"),
    [
        *[("series", 1), ("series", -1), ("time", 2**62), ("binned", -1)],
        *[("value", -1), ("value", np.nan), ("value", 2.0**44)],
    ],
)
def test_a_shuffled_event_that_is_out_of_range_is_damage(column, value):
    header, arrays = opened(shuffle_message())
    array_in(arrays, header["columns"][column])[1] = value
    with pytest.raises(DamagedError):
        read_shuffle(sealed(header, arrays), CONFIG)


def test_any_one_change_to_a_shuffle_message_is_either_refused_or_safe_to_use():
    refused = 0
    for data in mutations(shuffle_message(), 600):
        try:
            events = read_shuffle(data, CONFIG).events
        except DamagedError:
            refused += 1
            continue
        shard = Shard(CONFIG, RNG)
        shard.add(events, 60)
        assert build_report(shard.snapshot(60), CONFIG).accepted >= 3
    assert 200 < refused < 550


def test_any_one_change_to_a_summary_is_either_refused_or_safe_to_use():
    shard = grow(Shard(CONFIG, RNG), 5)
    summary = ShardSummary(shard.snapshot(0), 0, [], shard.last_seen(), 0, None)
    (message,) = summary.to_messages("t", 0)
    refused = 0
    for data in mutations(message.value, 600):
        try:
            snapshot = ShardSummary.read(data, CONFIG, RNG).snapshot
        except DamagedError:
            refused += 1
            continue
        with np.errstate(all="ignore"):
            assert build_report(Snapshot.merge([snapshot, summary.snapshot]), CONFIG).results
    assert 200 < refused < 550
