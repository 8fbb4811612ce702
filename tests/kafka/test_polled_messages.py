"""Messages that are freed as they are read must still be reported with their true offsets."""

import threading
from contextlib import closing

import pytest
from confluent_kafka import Message

from streamq.config import Config
from streamq.kafka.clients import Clients
from streamq.kafka.consumer import EventConsumer
from streamq.kafka.partition_reader import PartitionReader
from streamq.kafka.polled_messages import MessageOrigin, PolledMessages, origin_if_consecutive
from streamq.kafka.positions import Partition, Position
from tests.support.monitors import produce_in_transaction
from tests.support.processes import TIMEOUT, wait_for

A, B, C = (Partition("t", number) for number in range(3))
BEFORE = {A: Position(10, "id"), B: Position(0, "id")}


@pytest.mark.parametrize(
    ("moved", "first"),
    [
        ({A: Position(15, "id")}, MessageOrigin(A, 10)),
        ({B: Position(5, "id")}, MessageOrigin(B, 0)),
        ({A: Position(16, "id")}, None),
        ({A: Position(15, "id"), B: Position(1, "id")}, None),
        ({A: Position(15, "recreated")}, None),
        ({C: Position(5, "id")}, None),
    ],
)
def test_five_messages_are_consecutive_only_if_one_position_moved_by_five(moved, first):
    assert origin_if_consecutive(BEFORE, BEFORE | moved, 5) == first


def test_each_row_has_its_origin_whether_or_not_its_message_was_kept():
    def batch(*origins):
        return [
            Message(topic="t", partition=p.number, offset=offset, value=b"")
            for p, offset in origins
        ]

    origins, polled = [(A, 10), (A, 11), (B, 4), (A, 13), (B, 5)], PolledMessages()
    polled.add(batch(*origins[:2]), MessageOrigin(A, 10))
    polled.add([])
    polled.add(batch(*origins[2:4]))
    polled.add(batch(*origins[4:]), MessageOrigin(B, 5))
    assert [polled.origin(row) for row in range(5)] == origins


@pytest.mark.parametrize("user", ["user_id", "kafka:key"])
def test_a_backlog_is_read_once_and_its_rejections_are_named_by_offset(kafka, caplog, user):
    topic = kafka.create_topic()
    events = [{"user_id": "u", "value": number} for number in range(30_000)]
    events[12_345]["value"], events[20_001]["value"] = -1, "slow"
    kafka.produce(topic, events[:20_000], key=lambda _: "u")
    produce_in_transaction(kafka, topic, events[:7], commit=False)  # Takes eight offsets.
    kafka.produce(topic, events[20_000:], key=lambda _: "u")
    config, values = Config(brokers=kafka.address, topic=topic, user=user), []

    def has_read_all():
        values.extend(consumer.read().events.value.tolist())
        return [position.offset for position in consumer.positions.values()] == [30_008]

    with closing(EventConsumer(config, Clients(config), threading.Event())) as consumer:
        consumer.start({})
        wait_for(has_read_all, "the whole topic")
    assert values == [number for number in range(30_000) if number not in (12_345, 20_001)]
    assert f"topic {topic} partition 0 offset 12345 as negative_value" in caplog.text
    assert f"topic {topic} partition 0 offset 20009 as not_a_number" in caplog.text


def test_a_poll_of_large_messages_ends_early(kafka, monkeypatch):
    monkeypatch.setattr("streamq.kafka.consumer._FIRST_POLL_MESSAGES", 20_000)
    monkeypatch.setattr("streamq.kafka.consumer._POLL_SECONDS", TIMEOUT)
    topic = kafka.create_topic()
    kafka.produce(topic, [{"user_id": "u", "value": 1, "more": "x" * 3000}] * 3000)
    config = Config(brokers=kafka.address, topic=topic)
    with closing(EventConsumer(config, Clients(config), threading.Event())) as consumer:
        consumer.start({})
        assert len(consumer.read().events) == 2000


def test_an_idle_poll_waits_in_one_call(kafka, monkeypatch):
    calls, read = [], PartitionReader.read
    monkeypatch.setattr(PartitionReader, "read", lambda *given: calls.append(given) or read(*given))
    config = Config(brokers=kafka.address, topic=kafka.create_topic())
    with closing(EventConsumer(config, Clients(config), threading.Event())) as consumer:
        consumer.start({})
        assert [len(consumer.read().events) for _ in range(5)] == [0] * 5
    assert len(calls) == 5
