"""A broker that is starting or stopping can make librdkafka forget every broker permanently."""

import sys
import threading
import time
from contextlib import closing
from types import SimpleNamespace
from unittest.mock import Mock

import pytest
from confluent_kafka import Consumer, KafkaError, KafkaException, TopicPartition

from streamq.config import Config
from streamq.ingest.reasons import OFFSET_GAPS, SKIPPED_OFFSETS
from streamq.kafka.clients import Clients
from streamq.kafka.partition_reader import PartitionReader
from streamq.kafka.positions import Partition
from streamq.kafka.watchdog import ConnectionWatchdog
from streamq.kafka.watermarks import WatermarkPoller
from tests.support.events import assert_counts_exactly, traffic
from tests.support.kafka import Broker
from tests.support.monitors import Monitor, new_group, open_transaction
from tests.support.processes import TIMEOUT, Process, wait_for

REPLACING = "cannot reach brokers that are up"


def test_a_process_and_a_replica_replace_their_lost_clients_and_count_exactly():
    events = traffic(2000)
    # A re-bootstrap usually rescues a client, depending on a race. Turn it off, so that every
    # client loses its brokers.
    no_rebootstrap = {
        "metadata.recovery.strategy": "none",
        "topic.metadata.refresh.interval.ms": "1000",
    }
    with Broker() as broker:
        topic, dead_letter_topic = broker.create_topic(2), broker.create_topic()
        broker.produce(topic, [*events[:1000], "not JSON"])
        with (
            Monitor(
                broker, topic, kafka=no_rebootstrap, dead_letter_topic=dead_letter_topic
            ) as single,
            Monitor(broker, topic, kafka=no_rebootstrap, cluster=True, shards=2) as replica,
        ):
            for monitor in (single, replica):
                monitor.settled(1001)
            broker.unregister()
            time.sleep(5)  # Long enough for every client to refresh its metadata.
            broker.kill()
            broker.start()
            broker.produce(topic, [*events[1000:], "lost with its producer"])
            for monitor in (single, replica):
                assert_counts_exactly(monitor.settled(2002), events)
                assert REPLACING in monitor.stderr
            assert not replica.report()["events"]["notes"]
            notes = single.wait_for(
                lambda: single.report()["events"]["notes"], "a failed dead letter"
            )
            assert notes == {"dead_letter_failed": 1}
            broker.produce(topic, ["sent by the new one"])
            single.settled(2003)
            assert single.stop() == replica.stop() == 0
        with Consumer({"bootstrap.servers": broker.address, "group.id": new_group()}) as consumer:
            consumer.assign([TopicPartition(dead_letter_topic, 0, 0)])
            sent = [message.value() for message in consumer.consume(2, 30)]
        assert sent == [b"not JSON", b"sent by the new one"]


def test_a_client_waiting_for_an_open_transaction_is_not_replaced(kafka):
    """Behind an open transaction there is lag but nothing to read, just as with a lost client."""
    topic, events = kafka.create_topic(), traffic(100)
    with Monitor(kafka, topic, kafka={"fetch.wait.max.ms": "3000"}) as monitor:
        monitor.wait_for_events(0)
        producer = open_transaction(kafka, topic, events)
        time.sleep(15)  # Two watchdog checks, whose requests queue behind the slow fetches.
        producer.commit_transaction()
        assert_counts_exactly(monitor.settled(100), events)
        assert REPLACING not in monitor.stderr


def test_a_replaced_reader_that_is_ahead_of_the_watermarks_does_not_go_back(kafka, monkeypatch):
    """This must hold even after an earlier fetch error.

    Just after such an error, a position past the end offset is taken to mean a truncated log.
    """
    topic, offsets = kafka.create_topic(), []
    kafka.produce(topic, ["x"] * 100)
    clients = Clients(Config(brokers=kafka.address, topic=topic))
    poller = WatermarkPoller(clients, [topic], threading.Event())
    for future in poller.admin.delete_records([TopicPartition(topic, 0, 50)]).values():
        future.result(TIMEOUT)

    def has_read(last):
        offsets.extend(message.offset() for message in reader.read(1000, 0.1))
        return last in offsets

    def refresh_watermarks():
        poller.latest = poller.fetch()
        return True

    with closing(PartitionReader(clients, poller)) as reader:
        reader.start({})
        wait_for(lambda: has_read(99) or not refresh_watermarks(), "what retention left")
        kafka.produce(topic, ["x"] * 100)
        wait_for(lambda: has_read(199), "the messages past the watermarks")
        with monkeypatch.context() as patch:
            patch.setattr(ConnectionWatchdog, "is_client_lost", lambda *_: True)
            assert not reader.read(1000, 0.1)
        kafka.produce(topic, ["x"] * 100)
        wait_for(lambda: has_read(299), "the rest")
        assert offsets == list(range(50, 300))
        assert reader.take_notes() == {OFFSET_GAPS: 1, SKIPPED_OFFSETS: 50}


def test_a_leader_that_does_not_answer_gives_an_error_and_no_offset():
    """If librdkafka's -1001 were taken as an end offset, nothing would seem left to read."""
    with Broker() as broker:
        topic = broker.create_topic()
        broker.produce(topic, ["x"] * 5)
        clients = Clients(Config(brokers=broker.address, topic=topic))
        poller, partition = (
            WatermarkPoller(clients, [topic], threading.Event()),
            Partition(topic, 0),
        )
        assert poller._list_offsets([partition], "ends") == {partition: 5}
        broker.freeze()
        with pytest.raises(KafkaException, match="no answer from the leader"):
            poller._list_offsets([partition], "ends")


EXIT_WITH_A_REQUEST_UNANSWERED = """
import ctypes, gc, os, signal, sys, threading
from confluent_kafka import TopicPartition
from streamq.config import Config
from streamq.kafka.clients import Clients
from streamq.kafka.watermarks import WatermarkPoller

address, topic, broker = sys.argv[1:]
poller = WatermarkPoller(Clients(Config(brokers=address)), [topic], threading.Event())
os.kill(int(broker), signal.SIGSTOP)
poller.admin.delete_records([TopicPartition(topic, 0, 0)], request_timeout=1)
poller.close()
gc.freeze()
libc = ctypes.CDLL(None)  # The process lingers after Python has ended, until the request fails.
libc.__cxa_atexit(libc.sleep, ctypes.c_void_p(3), None)
"""


def test_a_request_that_is_unanswered_at_exit_does_not_crash_the_process():
    with Broker() as broker:
        arguments = broker.address, broker.create_topic(), broker._process.pid
        with Process([sys.executable, "-c", EXIT_WITH_A_REQUEST_UNANSWERED, *arguments]) as child:
            assert child.wait() == 0, child.stderr


def test_only_failures_in_a_row_while_the_brokers_are_up_count(monkeypatch):
    clock, watermarks = (
        SimpleNamespace(monotonic=Mock(return_value=0)),
        SimpleNamespace(requested_at=0),
    )
    monkeypatch.setattr("streamq.kafka.watchdog.time", clock)
    watchdog = ConnectionWatchdog(SimpleNamespace(latest=watermarks, topics=["t"]))
    client = Mock(**{"list_topics.side_effect": KafkaException(KafkaError(KafkaError._TRANSPORT))})

    def check_at(now, refreshed_at):
        clock.monotonic.return_value, watermarks.requested_at = now, refreshed_at
        return watchdog.is_client_lost(client), client.list_topics.call_count

    assert check_at(100, refreshed_at=1) == (False, 0)  # An outage.
    assert check_at(101, refreshed_at=101) == (False, 1)  # It has not reconnected yet.
    watchdog.reset()
    assert check_at(200, refreshed_at=102) == (False, 1)
    assert check_at(201, refreshed_at=201) == (False, 2)
    assert check_at(207, refreshed_at=207) == (True, 3)
