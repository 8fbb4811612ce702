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
from streamq.service.cluster.transaction_markers import (
    FILLER_KEY,
    overdue_partitions,
    without_fillers,
)
from streamq.service.cluster.transactions import Transactions
from tests.support.events import assert_counts_exactly, traffic
from tests.support.kafka import Broker
from tests.support.monitors import Monitor, new_group, open_transaction, step_until
from tests.support.processes import TIMEOUT, wait_for


class TransactionWriter:
    """Writes to a new topic of two partitions. `commit` replaces `commit_transaction`."""

    def __init__(self, broker, pause=None, *, nodes=(1, 2), commit=None, timeout=TIMEOUT):
        self.topic = broker.create_topic(2, nodes=nodes)
        self.clients = Clients(Config(brokers=broker.address, topic=self.topic, group=new_group()))
        if commit:
            producer_class = type(
                "Faulty", (Producer,), {"commit_transaction": lambda p, _: commit(self, p)}
            )
            self.clients.producer = partial(self.clients._build, producer_class)
        self.stop, self.pause = threading.Event(), pause
        self.poller = WatermarkPoller(self.clients, [self.topic], self.stop)
        self.poller.start()
        self.transactions = Transactions(self.clients, self.poller, self.stop, timeout)

    def write(self, value, *, fails=False, pauses=False):
        def messages():
            yield from (OutgoingMessage(self.topic, number, None, value) for number in (0, 1))
            if pauses:
                wait_for(lambda: self.is_past_offset_zero("ends", 0, 1), "the messages")
                self.pause()
            if fails:
                raise KafkaException(KafkaError(KafkaError.ILLEGAL_GENERATION))

        with self.clients.consumer() as consumer:
            group_metadata = consumer.consumer_group_metadata()
        positions = {Partition(self.topic, 0): Position(0, "")}
        return self.transactions.commit(messages(), positions, group_metadata)

    def is_past_offset_zero(self, kind, *numbers):
        with suppress(KafkaException):
            partitions = [Partition(self.topic, number) for number in numbers]
            return all(self.poller.list_offsets(partitions, kind).values())

    def close(self):
        self.stop.set()
        self.poller.close()

    def readable(self):
        """Return each partition's values, up to its last stable offset."""
        found, ends = ([], []), self.poller.fetch().last_stable
        with closing(PartitionReader(self.clients, self.poller)) as reader:
            reader.start({})

            def has_read():
                for message in without_fillers(reader.read(100, 0.1)):
                    found[message.partition()].append(message.value())
                return not lag(reader.positions, ends)

            wait_for(has_read, "the topic")
        return found


def commit_and_lose_the_response(_, producer):
    Producer.commit_transaction(producer, TIMEOUT)
    raise KafkaException(KafkaError(KafkaError._TIMED_OUT))


def commit_too_late(writer, producer):
    wait_for(lambda: writer.is_past_offset_zero("last_stable", 0), "the broker to abort it")
    Producer.commit_transaction(producer, TIMEOUT)


def test_a_transaction_has_the_same_outcome_in_a_partition_that_had_no_leader(caplog):
    written, down = threading.Barrier(5, timeout=TIMEOUT), threading.Event()

    def pause():
        written.wait()
        down.wait(TIMEOUT)

    with Broker() as first, ThreadPoolExecutor(4) as pool:
        with closing(TransactionWriter(first, nodes=(1, 1))) as writer:
            assert writer.write(b"puts the coordinators on node 1")
        with Broker(joining=first) as second:
            committer, aborter = TransactionWriter(first, pause), TransactionWriter(first, pause)
            unanswered = TransactionWriter(first, pause, commit=commit_and_lose_the_response)
            timed_out = TransactionWriter(first, pause, commit=commit_too_late, timeout=8)
            writers = (committer, aborter, unanswered, timed_out)
            try:
                committed = pool.submit(committer.write, b"kept", pauses=True)
                aborted = pool.submit(aborter.write, b"dropped", pauses=True, fails=True)
                unknown = pool.submit(unanswered.write, b"unknown", pauses=True)
                late = pool.submit(timed_out.write, b"dropped", pauses=True)
                written.wait()
                second.stop()
                down.set()
                for writer in writers:
                    wait_for(
                        lambda w=writer: w.is_past_offset_zero("last_stable", 0), "node 1's marker"
                    )
                second.start()
                assert (committed.result(TIMEOUT), aborted.result(TIMEOUT)) == (True, False)
                assert not late.result(TIMEOUT)
                assert timed_out.readable() == ([], [])

                # Follow each transaction with one of the opposite outcome, whose marker must not
                # change the outcome of the first.
                assert not committer.write(b"dropped", fails=True)
                assert aborter.write(b"kept")
                assert committer.readable() == aborter.readable() == ([b"kept"], [b"kept"])

                # This part needs a broker with the bug: a fixed one would end the transaction.
                with pytest.raises(TimeoutError):
                    unknown.result(2)
                assert unanswered.readable() == ([b"unknown"], [])
                ends = unanswered.poller.fetch().ends
                assert sorted(end.offset for end in ends.values()) == [1, 2]  # No filler.
            finally:
                for writer in writers:
                    writer.close()
            assert isinstance(unknown.exception(TIMEOUT), Stopped)
            assert f"was seen to end in {unanswered.topic}[1]" in caplog.text


@pytest.mark.parametrize("outage", [True, False])
def test_a_commit_waits_past_its_timeout_only_while_the_brokers_are_down(kafka, outage):
    calls = []

    def answer_late(_, producer):
        if not calls:
            Producer.commit_transaction(producer, TIMEOUT)
        calls.append(time.sleep(0.3))
        writer.poller.refresh_count += 0 if outage else 10  # A call can block for seconds.
        if len(calls) < 5:
            raise KafkaException(KafkaError(KafkaError._TIMED_OUT, retriable=True))

    writer = TransactionWriter(kafka, nodes=(1, 1), commit=answer_late)
    writer.poller.close()
    end = writer.transactions._end_transaction

    def end_within_a_second(call):  # The other steps and the broker keep the long timeout.
        writer.transactions._timeout = 1
        end(call)

    writer.transactions._end_transaction = end_within_a_second
    assert writer.write(b"kept") == outage
    assert len(calls) == (5 if outage else 1)


def test_no_offsets_are_requested_in_an_outage_and_a_stop_leaves_time_to_repeat_a_marker(
    monkeypatch,
):
    partition, clock = Partition("t", 0), SimpleNamespace(now=0)
    clock.monotonic, clock.sleep = lambda: clock.now, lambda s: setattr(clock, "now", clock.now + s)
    monkeypatch.setattr("streamq.service.cluster.transaction_markers.time", clock)
    refused = []

    def list_offsets(_, kind):
        if clock.now < 100:
            refused.append(kind)
            raise KafkaException(KafkaError(KafkaError._TIMED_OUT))
        return {partition: int(kind == "ends")}

    stop = SimpleNamespace(is_set=lambda: clock.now > 100)
    stop.wait = lambda seconds: clock.sleep(seconds) or stop.is_set()
    waiting = overdue_partitions(
        SimpleNamespace(list_offsets=list_offsets, refresh_count=0), {partition}, stop, grace=5
    )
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
        if len(written) > 1 and faults:  # Only the shuffler's first transaction.
            yield written

    def refuse_a_filler(producer, message):
        send(producer, message)
        if message.key == FILLER_KEY and faults and faults.pop():
            raise KafkaException(KafkaError(KafkaError._TIMED_OUT))

    monkeypatch.setattr("streamq.service.cluster.transactions.overdue_partitions", once_overdue)
    monkeypatch.setattr("streamq.service.cluster.transactions.send", refuse_a_filler)
    with open_replica(config, threading.Event(), rng) as replica:
        step_until(replica, config, 100)
        kafka.produce(topic, events)
        report = step_until(replica, config, 200)
    assert_counts_exactly(report, events + events)
    assert report["events"]["notes"] == {"offset_gaps": 1}
    assert "Its events may be missing or doubled" in caplog.text


def test_a_replica_warns_of_an_open_transaction_and_skips_fillers(kafka):
    topic, group, events = kafka.create_topic(), new_group(), traffic(400)
    cluster = {"cluster": True, "group": group, "shards": 1, "checkpoint_interval": "0.5s"}
    topics = Topics.of(group)
    kafka.produce(topic, events[:200])
    with Monitor(kafka, topic, max_lag="2s", **cluster) as replica:
        replica.settled(200)
        producer = open_transaction(kafka, topic, [])
        for name in (topics.shuffle, topics.checkpoints, topics.offsets):
            producer.produce(name, None, FILLER_KEY)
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
