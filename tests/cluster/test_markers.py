"""Kafka 4.3 and 4.4 drop a transaction's marker for a partition that has no leader."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from confluent_kafka import KafkaError, KafkaException, Producer

from streamq.config import Config
from streamq.errors import Stopped
from streamq.kafka.clients import Clients
from streamq.kafka.lag import lag
from streamq.kafka.partition_reader import PartitionReader
from streamq.kafka.positions import Partition, Position
from streamq.kafka.watermarks import WatermarkPoller
from streamq.service.cluster.outgoing_message import OutgoingMessage, send
from streamq.service.cluster.replica import open_replica
from streamq.service.cluster.topics import Topics
from streamq.service.cluster.transaction_markers import FILLER, overdue, without_fillers
from streamq.service.cluster.transactions import Transactions
from tests.support.events import assert_counts_exactly, traffic
from tests.support.kafka import Broker
from tests.support.monitors import Monitor, new_group, open_transaction, step_until
from tests.support.processes import TIMEOUT, wait_for


class Writer:
    """Writes to a topic of two partitions. `commit` stands in for its producers' own."""

    def __init__(self, broker, pause=None, *, nodes=(1, 2), commit=None, timeout=TIMEOUT):
        self.topic = broker.create_topic(2, nodes=nodes)
        self.clients = Clients(Config(brokers=broker.address, topic=self.topic, group=new_group()))
        if commit:
            kind = type("Faulty", (Producer,), {"commit_transaction": lambda p, _: commit(self, p)})
            self.clients.producer = partial(self.clients._build, kind)
        self.stop, self.pause = threading.Event(), pause
        self.surveyor = WatermarkPoller(self.clients, [self.topic], self.stop)
        self.surveyor.watch()
        self.transactions = Transactions(self.clients, self.surveyor, self.stop, timeout)

    def write(self, value, *, fails=False, pauses=False):
        def writes():
            yield from (OutgoingMessage(self.topic, number, None, value) for number in (0, 1))
            if pauses:
                wait_for(lambda: self.has_moved("ends", 0, 1), "the writes")
                self.pause()
            if fails:
                raise KafkaException(KafkaError(KafkaError.ILLEGAL_GENERATION))

        with self.clients.consumer() as consumer:
            generation = consumer.consumer_group_metadata()
        places = {Partition(self.topic, 0): Position(0, "")}
        return self.transactions.commit(writes(), places, generation)

    def has_moved(self, bound, *numbers):
        with suppress(KafkaException):
            partitions = [Partition(self.topic, number) for number in numbers]
            return all(self.surveyor.offsets(partitions, bound).values())

    def close(self):
        self.stop.set()
        self.surveyor.close()

    def readable(self):
        """Each partition's values, up to any open transaction."""
        found, ends = ([], []), self.surveyor.survey().committed
        with closing(PartitionReader(self.clients, self.surveyor)) as reader:
            reader.start({})

            def has_read():
                for message in without_fillers(reader.read(100, 0.1)):
                    found[message.partition()].append(message.value())
                return not lag(reader.places, ends)

            wait_for(has_read, "the topic")
        return found


def commit_unheard(_, producer):
    Producer.commit_transaction(producer, TIMEOUT)
    raise KafkaException(KafkaError(KafkaError._TIMED_OUT))


def commit_too_late(writer, producer):
    wait_for(lambda: writer.has_moved("committed", 0), "the broker to abort it")
    Producer.commit_transaction(producer, TIMEOUT)


def test_a_transaction_ends_alike_in_a_partition_that_had_no_leader(caplog):
    written, down = threading.Barrier(5, timeout=TIMEOUT), threading.Event()

    def pause():
        written.wait()
        down.wait(TIMEOUT)

    with Broker() as first, ThreadPoolExecutor(4) as pool:
        with closing(Writer(first, nodes=(1, 1))) as writer:
            assert writer.write(b"puts the coordinators on node 1")
        with Broker(joining=first) as second:
            committer, aborter = Writer(first, pause), Writer(first, pause)
            doubter = Writer(first, pause, commit=commit_unheard)
            latecomer = Writer(first, pause, commit=commit_too_late, timeout=8)
            writers = (committer, aborter, doubter, latecomer)
            try:
                committed = pool.submit(committer.write, b"kept", pauses=True)
                aborted = pool.submit(aborter.write, b"dropped", pauses=True, fails=True)
                doubted = pool.submit(doubter.write, b"unknown", pauses=True)
                late = pool.submit(latecomer.write, b"dropped", pauses=True)
                written.wait()
                second.stop()
                down.set()
                for writer in writers:
                    wait_for(lambda w=writer: w.has_moved("committed", 0), "node 1's marker")
                second.start()
                assert (committed.result(TIMEOUT), aborted.result(TIMEOUT)) == (True, False)
                assert not late.result(TIMEOUT)
                assert latecomer.readable() == ([], [])

                # Each is followed by its opposite, whose marker must not decide it.
                assert not committer.write(b"dropped", fails=True)
                assert aborter.write(b"kept")
                assert committer.readable() == aborter.readable() == ([b"kept"], [b"kept"])

                # This part needs a broker with the fault: a sound one would end it.
                with pytest.raises(TimeoutError):
                    doubted.result(2)
                assert doubter.readable() == ([b"unknown"], [])
                ends = doubter.surveyor.survey().ends
                assert sorted(end.offset for end in ends.values()) == [1, 2]  # No filler.
            finally:
                for writer in writers:
                    writer.close()
            assert isinstance(doubted.exception(TIMEOUT), Stopped)
            assert f"was seen to end in {doubter.topic}[1]" in caplog.text


@pytest.mark.parametrize("outage", [True, False])
def test_a_commit_waits_for_its_answer_only_while_the_brokers_are_away(kafka, outage):
    calls = []

    def answer_late(_, producer):
        if not calls:
            Producer.commit_transaction(producer, TIMEOUT)
        calls.append(time.sleep(0.3))
        writer.surveyor.surveys += 0 if outage else 10  # A call can block for seconds.
        if len(calls) < 5:
            raise KafkaException(KafkaError(KafkaError._TIMED_OUT, retriable=True))

    writer = Writer(kafka, nodes=(1, 1), commit=answer_late)
    writer.surveyor.close()
    end = writer.transactions._end

    def end_within_a_second(call):  # The other steps and the broker keep their long limit.
        writer.transactions._timeout = 1
        end(call)

    writer.transactions._end = end_within_a_second
    assert writer.write(b"kept") == outage
    assert len(calls) == (5 if outage else 1)


def test_an_outage_is_sat_out_quietly_and_a_stop_then_leaves_time_for_a_repeat(monkeypatch):
    partition, clock = Partition("t", 0), SimpleNamespace(now=0)
    clock.monotonic, clock.sleep = lambda: clock.now, lambda s: setattr(clock, "now", clock.now + s)
    monkeypatch.setattr("streamq.service.cluster.transaction_markers.time", clock)
    refused = []

    def offsets(_, bound):
        if clock.now < 100:
            refused.append(bound)
            raise KafkaException(KafkaError(KafkaError._TIMED_OUT))
        return {partition: int(bound == "ends")}

    stop = SimpleNamespace(is_set=lambda: clock.now > 100)
    stop.wait = lambda seconds: clock.sleep(seconds) or stop.is_set()
    waiting = overdue(SimpleNamespace(offsets=offsets, surveys=0), {partition}, stop, grace=5)
    assert next(waiting) == {partition}
    assert clock.now < 102
    assert len(refused) == 1
    with pytest.raises(Stopped):
        list(waiting)
    assert clock.now == pytest.approx(105, abs=0.2)


def test_a_commit_that_cannot_be_repeated_is_counted_as_a_gap(kafka, monkeypatch, caplog):
    topic, events, rng = kafka.create_topic(), traffic(100), np.random.default_rng(0)
    config = Config(brokers=kafka.address, topic=topic, group=new_group(), shards=1, interval=0.1)
    kafka.produce(topic, events)
    faults = [1]

    def once_overdue(_, written, *__):
        if len(written) > 1 and faults:  # The shuffler's first.
            yield written

    def refuse_a_filler(producer, write):
        send(producer, write)
        if write.key == FILLER and faults and faults.pop():
            raise KafkaException(KafkaError(KafkaError._TIMED_OUT))

    monkeypatch.setattr("streamq.service.cluster.transactions.overdue", once_overdue)
    monkeypatch.setattr("streamq.service.cluster.transactions.send", refuse_a_filler)
    with open_replica(config, threading.Event(), rng) as replica:
        step_until(replica, config, 100)
        kafka.produce(topic, events)
        report = step_until(replica, config, 200)
    assert_counts_exactly(report, events + events)
    assert report["events"]["notes"] == {"offset_gaps": 1}
    assert "Its events may be missing or doubled" in caplog.text


def test_a_replica_names_an_open_transaction_and_passes_over_fillers(kafka):
    topic, group, events = kafka.create_topic(), new_group(), traffic(400)
    cluster = {"cluster": True, "group": group, "shards": 1, "checkpoint_interval": "0.5s"}
    topics = Topics.of(group)
    kafka.produce(topic, events[:200])
    with Monitor(kafka, topic, max_lag="2s", **cluster) as replica:
        replica.settled(200)
        producer = open_transaction(kafka, topic, [])
        for name in (topics.shuffle, topics.checkpoints, topics.offsets):
            producer.produce(name, None, FILLER)
        producer.flush(TIMEOUT)
        kafka.produce(topic, events[200:])
        warning = f"Nothing can be read from {topics.offsets}[0] past offset"
        replica.wait_for(lambda: warning in replica.stderr, "the warning")
        replica.wait_for(lambda: replica.metric("streamq_report_complete") == 0, "it to show")
        producer.commit_transaction()
        assert_counts_exactly(replica.settled(400), events)
        assert replica.stop() == 0
    with Monitor(kafka, topic, **cluster) as replica:
        replica.wait_for(lambda: "Keeping shards" in replica.stderr, "the checkpoint")
        kafka.produce(topic, events[:1])
        assert_counts_exactly(replica.settled(401), events + events[:1])
