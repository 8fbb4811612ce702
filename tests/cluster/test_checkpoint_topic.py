"""A shard's checkpoints stay whole with no transactions, whatever their writers do."""

import numpy as np
import pytest
from confluent_kafka import Message

from streamq.config import Config
from streamq.errors import DamagedError
from streamq.service.cluster.checkpoint_topic import StoredChain
from streamq.state.checkpoint.chain import Checkpoint
from streamq.state.shard import Shard
from tests.support.events import KEY, columns

RNG, CONFIG = np.random.default_rng(0), Config()
LARGE = 100_000


class Owner:
    """Its position in the shuffle topic is the number of events that it has counted."""

    def __init__(self, log):
        self.log, self.stored, self.shard, self.events = log, StoredChain("t", 0), new_shard(), 0
        if checkpoint := self.stored.load(log, "shuffle", RNG):
            checkpoint.restore(self.shard, CONFIG, 0)
            self.events = checkpoint.position[0][2]
        assert self.shard.snapshot(0).accepted == self.events

    def save(self, more, *, full=False, delivered=None):
        """Only the first `delivered` messages get through, if that is given."""
        self.shard.add(columns(np.arange(more) + self.events, RNG.lognormal(0, 3, more)), 0)
        self.events += more
        full, limit = full or self.stored.chain.needs_full, len(self.log) + (delivered or 10**6)

        def write(messages):
            self.log += [Message(key=one.key.encode(), value=one.value) for one in messages]
            fits = len(self.log) <= limit
            del self.log[limit:]
            return fits

        position = [["shuffle", 0, self.events, ""]]
        return self.stored.store(
            Checkpoint(full, self.shard.save(full=full), position, None, 0), write
        )


def new_shard():
    return Shard(CONFIG, RNG)


def compacted(log):
    return [m for m in {m.key(): m for m in log}.values() if m.value() is not None]


def chains(log):
    return {message.key().split()[0] for message in compacted(log)}


def test_compaction_leaves_one_chain_of_large_checkpoints():
    owner = Owner(log := [])
    for count, full in [(LARGE, True), (500, False), (600, True), (700, False)]:
        assert owner.save(count, full=full)
    left = compacted(log)
    assert (len(chains(log)), len(left) > 3) == (1, True)
    for messages in (log, left):
        assert (
            Owner(messages).shard.snapshot(0).series[KEY]["all"].summary
            == owner.shard.snapshot(0).series[KEY]["all"].summary
        )
    for broken in (left[1:], left[-1:]):
        with pytest.raises(DamagedError, match=r"t\[0\] is damaged"):
            Owner(broken)


def test_a_writer_may_die_after_any_message():
    owner, complete_at = Owner(log := []), {0: 0}
    for count, full in [(LARGE // 2, True), (LARGE // 3, False), (10, True)]:
        owner.save(count, full=full)
        complete_at[max(n for n, m in enumerate(log, 1) if m.value())] = owner.events
    assert len(log) > 12
    for length in range(len(log) + 1):
        expected = complete_at[max(n for n in complete_at if n <= length)]
        assert Owner(log[:length]).events == Owner(compacted(log[:length])).events == expected


def test_a_failed_checkpoint_is_made_good_by_the_next_and_cleared_away():
    owner = Owner(log := [])
    assert owner.save(10)
    assert not owner.save(LARGE, delivered=1)
    assert Owner(log).events == 10
    assert owner.save(1)
    assert (Owner(log).events, len(chains(log))) == (LARGE + 11, 1)


def test_a_former_owner_that_writes_on_does_no_harm():
    former = Owner(log := [])
    former.save(1000)
    owner = Owner(log)
    owner.save(500)
    for full in False, True:
        former.save(1, full=full)
        assert Owner(log).events == Owner(compacted(log)).events == 1500
    Owner(log).save(1)
    assert len(chains(log)) == 1


def test_a_chain_of_format_1_is_ignored_once_it_is_being_deleted():
    Owner(written := []).save(LARGE)
    log = [Message(key=b"4.%d" % part, value=one.value()) for part, one in enumerate(written)]
    Owner(log).save(1)
    assert Owner(log[:-1]).events == LARGE + 1
    assert len(chains(log)) == 1
