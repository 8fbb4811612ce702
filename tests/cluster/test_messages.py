"""The internal topics' messages, without a broker."""

from itertools import pairwise

import numpy as np
import pytest

from streamq.config import Config
from streamq.errors import DamagedError
from streamq.events import Events, SeriesKey
from streamq.ingest.source import SourceBatch
from streamq.kafka.clients import Clients
from streamq.report.build import build_report
from streamq.service.cluster.outgoing_message import OutgoingMessage
from streamq.service.cluster.shuffle_messages import read_shuffle
from streamq.service.cluster.summary_messages import ShardSummary, SummaryAssembler
from streamq.service.cluster.summary_publisher import SummaryPublisher
from streamq.service.cluster.topics import MAX_PAYLOAD
from streamq.state.shard import Shard
from streamq.state.snapshot import Snapshot
from tests.support.events import KEY, columns
from tests.support.frames import array_in, mutations, opened, sealed
from tests.support.processes import free_port
from tests.support.shuffle import as_consumed, shuffled

RNG = np.random.default_rng(0)
CONFIG = Config()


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
    messages = shuffled(SourceBatch(events, {"malformed": 2}), 3, CONFIG)
    assert max(len(data) for _, data in messages) <= MAX_PAYLOAD
    batches = [(shard, read_shuffle(data, CONFIG)) for shard, data in messages]
    combined = SourceBatch.concat([batch for _, batch in batches])
    assert (rows(combined.events), combined.rejected) == (rows(events), {"malformed": 2})
    assert len({(user, shard) for shard, batch in batches for user in batch.events.user}) == 7000


@pytest.mark.parametrize("settings", [{}, {"no_user": True}, {"max_series": 2}])
def test_a_shard_gets_the_same_share_however_the_input_is_cut_into_batches(settings):
    config, numbers = Config(**settings), np.arange(600)
    keys = tuple(KEY._replace(arm=arm) for arm in "abc")
    events = columns(numbers % 70 * (not config.no_user), numbers, 0, numbers % 3, keys)

    def shares(*cuts):
        batches = [SourceBatch(events.take(slice(*span))) for span in pairwise([0, *cuts, 600])]
        messages = [one for batch in batches for one in shuffled(batch, 4, config)]
        joined = [
            SourceBatch.concat([read_shuffle(data, config) for n, data in messages if n == shard])
            for shard in range(4)
        ]
        return [(rows(one.events), one.rejected) for one in joined]

    assert shares() == shares(7, 302)
    assert all(len(some) > 80 for some, _ in shares())
    assert all(bool(rejected) == ("max_series" in settings) for _, rejected in shares())


def test_without_a_reservoir_no_raw_value_is_shuffled():
    messages = shuffled(SourceBatch(columns([1], 100.01)), 2, Config(reservoir_size=0))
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
    ((_, message),) = shuffled(SourceBatch(events), 1, CONFIG)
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
    assembler, refused = SummaryAssembler(), 0
    assembler.add(*as_consumed(summary.to_messages("t", 0)))
    for data in mutations(assembler.newest.data, 600):
        try:
            snapshot = ShardSummary.read(data, CONFIG, RNG).snapshot
        except DamagedError:
            refused += 1
            continue
        with np.errstate(all="ignore"):
            assert build_report(Snapshot.merge([snapshot, summary.snapshot]), CONFIG).results
    assert 200 < refused < 550
