"""Losses and repeats in the internal topics, with replicas stepped on the test's thread."""

import time
from itertools import chain, islice

import pytest

from streamq.errors import Stopped
from streamq.kafka.positions import Partition
from streamq.service.cluster.writer import Writer
from tests.support.events import assert_counts_exactly, traffic
from tests.support.monitors import replica_config, replica_of, step_until
from tests.support.processes import wait_for


@pytest.fixture
def config(kafka):
    return replica_config(kafka, kafka.create_topic(2))


def test_a_checkpoint_cut_short_by_a_stop_loses_nothing(kafka, config, monkeypatch):
    topic, events = config.topic[0], traffic(600)

    def stop_instead(*_):
        raise Stopped

    with replica_of(config) as replica:
        kafka.produce(topic, events[:500])
        step_until(replica, config, 500)
        replica.worker.checkpoint()
        kafka.produce(topic, events[500:])
        step_until(replica, config, 600)
        with monkeypatch.context() as patch:
            patch.setattr(Writer, "write", stop_instead)
            with pytest.raises(Stopped):
                replica.worker.checkpoint()
        replica.finish()
    with replica_of(config) as replica:
        assert_counts_exactly(step_until(replica, config, 600), events)


MISHAPS = {
    "a failure after the first shard": lambda messages: (islice(messages, 2), False),
    "a failure after all": lambda messages: (messages, False),
    "a loss that was acknowledged": lambda some: ([m for m in some if m.partition != 1], True),
    "repeats": lambda messages: (chain(messages, reversed(messages)), True),
    "damage": lambda some: (
        [m._replace(value=m.value[: -m.partition or None]) for m in some],
        True,
    ),
}


def test_whatever_befalls_a_batch_it_is_counted_once(kafka, config, monkeypatch):
    topic, events, write, pending = config.topic[0], [], Writer.write, []

    def write_badly(writer, messages):
        if not pending:
            return write(writer, messages)
        messages, answer = pending.pop()(list(messages))
        return write(writer, messages) and answer

    monkeypatch.setattr(Writer, "write", write_badly)
    with replica_of(config) as replica:
        for seed, mishap in enumerate([None, *MISHAPS.values()]):
            pending += filter(None, [mishap])
            some = traffic(400, seed=seed)
            events += some
            kafka.produce(topic, [*some[:200], "not JSON"])
            while pending:  # The second half arrives later, so it is read again in other batches.
                replica.shuffler.step()
            kafka.produce(topic, some[200:])
            report = step_until(replica, config, len(events))
    assert_counts_exactly(report, events)
    assert report["events"]["rejected"] == {"malformed": len(MISHAPS) + 1}
    assert not report["events"]["notes"]


def test_shuffled_events_that_expire_before_a_checkpoint_are_read_again(kafka, config):
    topic, events = config.topic[0], traffic(900)
    with replica_of(config) as replica:
        kafka.produce(topic, events[:300])
        step_until(replica, config, 300)
        replica.worker.checkpoint()
        kafka.produce(topic, events[300:600])
        step_until(replica, config, 600)
    with kafka.admin() as admin:
        (deleted,) = admin.delete_records([Partition(f"{config.group}-shuffle", 1).at(-1)]).values()
        deleted.result()
    kafka.produce(topic, events[600:])
    with replica_of(config) as replica:
        report = step_until(replica, config, 900)
    assert_counts_exactly(report, events)
    assert not report["events"]["notes"]


def test_a_shard_that_goes_back_to_its_checkpoint_makes_reports_incomplete(kafka, config):
    topic, events, complete_counts = config.topic[0], traffic(900), set()
    with replica_of(config) as replica:
        kafka.produce(topic, events[:300])
        step_until(replica, config, 300)
        replica.worker.checkpoint()
        kafka.produce(topic, events[300:])
        step_until(replica, config, 900)
    with kafka.admin() as admin:
        (deleted,) = admin.delete_records([Partition(f"{config.group}-shuffle", 1).at(-1)]).values()
        deleted.result()

    def has_gone_back():
        replica.aggregator.step()
        replica.worker.step()
        snapshot, _ = replica.snapshot(time.time())
        complete_counts.update([] if snapshot.incomplete else [snapshot.accepted])
        return snapshot.accepted < 900

    with replica_of(config) as replica:
        wait_for(has_gone_back, "the checkpoint to be loaded")
        assert complete_counts <= {900}
        assert_counts_exactly(step_until(replica, config, 900), events)
