"""Kafka 4.3 and 4.4 drop a transaction's marker for a partition that has no leader."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
from confluent_kafka import Consumer, KafkaError, KafkaException, Producer

from streamq.cluster.markers import FILLER, without_fillers
from streamq.cluster.topics import Topics
from streamq.cluster.transactions import Transactions
from streamq.cluster.writes import Write
from streamq.config import Config
from streamq.errors import Stopped
from streamq.kafka.clients import Clients
from streamq.kafka.progress import lag
from streamq.kafka.reader import Reader
from streamq.kafka.survey import Partition, Place, Surveyor
from tests.support.events import assert_counts_exactly, traffic
from tests.support.kafka import Broker
from tests.support.monitors import Monitor, new_group, open_transaction
from tests.support.processes import TIMEOUT, wait_for


class Writer:
    """Writes to a topic with a partition on each of two nodes."""

    def __init__(self, broker, pause, clients=Clients):
        self.topic = broker.create_topic(2, nodes=[1, 2])
        self.clients = clients(Config(brokers=broker.address, topic=self.topic, group=new_group()))
        self.stop, self.pause = threading.Event(), pause
        self.surveyor = Surveyor(self.clients, [self.topic], self.stop)
        self.surveyor.watch()
        self.transactions = Transactions(self.clients, self.surveyor, self.stop, TIMEOUT)

    def write(self, value, *, fails=False, pauses=False):
        def writes():
            yield from (Write(self.topic, number, None, value) for number in (0, 1))
            if pauses:
                wait_for(lambda: all(self.ends()), "the writes")
                self.pause()
            if fails:
                raise KafkaException(KafkaError(KafkaError.ILLEGAL_GENERATION))

        with self.clients.consumer() as consumer:
            generation = consumer.consumer_group_metadata()
        places = {Partition(self.topic, 0): Place(0, "")}
        return self.transactions.commit(writes(), places, generation)

    def ends(self):
        return self.surveyor.offsets(self.surveyor.latest.ends, "ends").values()

    def has_ended_on_node_1(self):
        return any(self.surveyor.offsets([Partition(self.topic, 0)], "committed").values())

    def readable(self):
        """Each partition's values, up to any open transaction."""
        found, ends = ([], []), self.surveyor.survey().committed
        with closing(Reader(self.clients, self.surveyor)) as reader:
            reader.start({})

            def has_read():
                for message in without_fillers(reader.read(100, 0.1)):
                    found[message.partition()].append(message.value())
                return not lag(reader.places, ends)

            wait_for(has_read, "the topic")
        self.surveyor.close()
        return found


class Unanswered(Clients):
    """Its producers commit, and do not hear that they have."""

    def producer(self, defaults, fixed):
        class Deaf(Producer):
            def commit_transaction(self, _):
                super().commit_transaction(TIMEOUT)
                raise KafkaException(KafkaError(KafkaError._TIMED_OUT))

        return self._build(Deaf, defaults, fixed)


def test_a_transaction_ends_alike_in_a_partition_that_had_no_leader():
    written, down = threading.Barrier(4, timeout=TIMEOUT), threading.Event()

    def pause():
        written.wait()
        down.wait(TIMEOUT)

    with Broker() as first, ThreadPoolExecutor() as pool:
        open_transaction(first, first.create_topic(), [])  # Puts the coordinators on node 1.
        with Consumer({"bootstrap.servers": first.address, "group.id": new_group()}) as consumer:
            consumer.committed([Partition(first.create_topic(), 0).at(0)], TIMEOUT)
        with Broker(joining=first) as second:
            committer, aborter = Writer(first, pause), Writer(first, pause)
            doubter = Writer(first, pause, Unanswered)
            try:
                committed = pool.submit(committer.write, b"kept", pauses=True)
                aborted = pool.submit(aborter.write, b"dropped", pauses=True, fails=True)
                doubted = pool.submit(doubter.write, b"unknown", pauses=True)
                written.wait()
                second.stop()
                down.set()
                for writer in (committer, aborter, doubter):
                    wait_for(writer.has_ended_on_node_1, "the marker")
                second.start()
                assert (committed.result(TIMEOUT), aborted.result(TIMEOUT)) == (True, False)

                # Each is followed by its opposite, whose marker must not decide it.
                assert not committer.write(b"dropped", fails=True)
                assert aborter.write(b"kept")
                assert committer.readable() == aborter.readable() == ([b"kept"], [b"kept"])

                with pytest.raises(TimeoutError):
                    doubted.result(2)
                assert doubter.readable() == ([b"unknown"], [])
                assert sorted(doubter.ends()) == [1, 2]  # No filler, and just the one marker.
            finally:
                for writer in (committer, aborter, doubter):
                    writer.stop.set()
            assert isinstance(doubted.exception(TIMEOUT), Stopped)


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
