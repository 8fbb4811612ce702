"""`streamq run` as a single process, against a real broker."""

import signal
import socket
import time
import uuid

import numpy as np
import pytest
from confluent_kafka import Consumer, ConsumerGroupTopicPartitions

from streamq.config import Config
from streamq.kafka.recent_messages import sample_messages
from tests.support.events import assert_counts_exactly, traffic
from tests.support.monitors import (
    Monitor,
    add_partitions,
    new_group,
    open_transaction,
    produce_in_transaction,
)
from tests.support.processes import TIMEOUT, free_port, wait_for
from tests.support.prometheus import Prometheus, promtool

BAD = {
    "malformed": b'{"user_id": "u", "value": 1',
    "tombstone": None,
    "missing_user": {"value": 1},
    "missing_value": {"user_id": "u"},
    "negative_value": {"user_id": "u", "value": -1},
    "infinite_value": {"user_id": "u", "value": float("inf")},
    "nan_value": {"user_id": "u", "value": float("nan")},
    "out_of_range": {"user_id": "u", "value": 1e14},
}


def test_from_a_producer_to_a_promql_answer(kafka):
    topics, events = [kafka.create_topic(3), kafka.create_topic(2)], traffic(8000)
    kafka.produce(topics[0], events[:5000])
    kafka.produce(topics[1], events[5000:], key=lambda event: event["user_id"], partition=0)
    with Monitor(kafka, ",".join(topics)) as monitor, Prometheus(monitor.address) as prometheus:
        report = monitor.settled(len(events))
        assert_counts_exactly(report, events)
        promtool("check", "metrics", stdin=monitor.get("/metrics"))
        prometheus.wait_for_query("streamq_events_total == 8000")
        selector = '{arm="canary",window="5m",percentile="95"}'
        ((_, p95),) = prometheus.query("streamq_quantile" + selector)
        ((_, se),) = prometheus.query("streamq_quantile_se" + selector)
        assert monitor.get("/healthz") == monitor.get("/readyz") == "ok\n"
        assert monitor.stop() == 0
        assert (monitor.stdout, len(monitor.stderr.splitlines())) == ("", 1)
    canary = [event["value"] for event in events if event["arm"] == "canary"]
    assert p95 == pytest.approx(np.quantile(canary, 0.95, method="inverted_cdf"), rel=1e-3)
    assert se in [
        r["se"] for r in report["results"] if (r["arm"], r["quantile"]) == ("canary", 0.95)
    ]


def test_bad_messages_are_counted_logged_and_forwarded_and_their_neighbours_count(kafka):
    topic, dead_letter_topic, events = kafka.create_topic(), kafka.create_topic(), traffic(400)
    bad = list(BAD.values()) * 50
    kafka.produce(topic, [message for pair in zip(events, bad, strict=True) for message in pair])
    with Monitor(kafka, topic, dead_letter_topic=dead_letter_topic) as monitor:
        report = monitor.settled(800)
        assert monitor.metric("streamq_rejected_events_total:tombstone") == 50
        monitor.send_signal(signal.SIGINT)
        assert monitor.wait() == 0
        log = monitor.stderr
    assert_counts_exactly(report, events)
    assert report["events"]["rejected"] == dict.fromkeys(BAD, 50)
    assert log.count("Rejected") == len(BAD)
    for index, reason in enumerate(BAD):
        assert f"topic {topic} partition 0 offset {2 * index + 1} as {reason}" in log

    consumer = Consumer(
        {
            "bootstrap.servers": kafka.address,
            "group.id": new_group(),
            "auto.offset.reset": "earliest",
        }
    )
    consumer.subscribe([dead_letter_topic])
    dead_letters = []
    wait_for(
        lambda: dead_letters.extend(consumer.consume(400, 1)) or len(dead_letters) >= 400,
        "the dead letters",
    )
    consumer.close()
    assert [dict(message.headers())["streamq.reason"].decode() for message in dead_letters] == [
        *BAD
    ] * 50
    assert (dead_letters[0].value(), dict(dead_letters[0].headers())["streamq.offset"]) == (
        BAD["malformed"],
        b"1",
    )


def test_transactions_new_partitions_and_an_event_from_2099(kafka):
    topic, events, group = kafka.create_topic(2), traffic(900), new_group()
    events[0]["ts"] = "2099-01-01T00:00:00Z"
    events[1]["ts"] = int(time.time()) - 7200
    produce_in_transaction(kafka, topic, events[:300], commit=True)
    produce_in_transaction(kafka, topic, traffic(200, seed=1), commit=False)
    with Monitor(kafka, topic, group=group) as monitor:
        assert_counts_exactly(monitor.settled(300), events[:300])
        add_partitions(kafka, topic, 4)  # The last stays empty.
        kafka.produce(topic, events[300:], partition=2)
        report = monitor.settled(900)
        assert monitor.metric("streamq_lag_offsets") == 0
        assert monitor.stop() == 0
    assert_counts_exactly(report, events)
    assert report["events"]["notes"] == {"future_timestamp": 1}
    assert sum(window["events"] for window in report["windows"] if window["window"] == "5m") == 899

    admin = kafka.admin()
    committed = admin.list_consumer_group_offsets([ConsumerGroupTopicPartitions(group)])[group]
    offsets = {at.partition: at.offset for at in committed.result(TIMEOUT).topic_partitions}
    assert (offsets[2], offsets[3]) == (600, 0)


def test_a_start_at_the_latest_offsets_holds_through_a_crash(kafka, tmp_path):
    topic, events = kafka.create_topic(), traffic(20)
    kafka.produce(topic, traffic(50, seed=1))
    settings = {"kafka": {"auto": {"offset": {"reset": "latest"}}}, "state_dir": tmp_path}
    with Monitor(kafka, topic, **settings) as monitor:
        monitor.wait_for_events(0)
    kafka.produce(topic, events)
    with Monitor(kafka, topic, **settings) as monitor:
        assert_counts_exactly(monitor.settled(0), events)


def test_events_held_back_by_an_open_transaction_count_as_lag(kafka):
    topic, events = kafka.create_topic(), traffic(200)
    with Monitor(kafka, topic, max_lag="3s") as monitor:
        monitor.catch_up()
        producer = open_transaction(kafka, topic, events[:1])
        kafka.produce(topic, events[1:])
        monitor.wait_for(lambda: monitor.metric("streamq_lag_offsets") == 200, "lag")
        monitor.wait_for(lambda: monitor.report()["incomplete"], "an incomplete report")
        producer.commit_transaction(TIMEOUT)
        assert_counts_exactly(monitor.settled(200), events)


def test_a_sample_takes_the_newest_messages(kafka):
    topic = kafka.create_topic(3)
    kafka.produce(topic, map(str, range(100)), partition=1)
    sample = sample_messages(Config(brokers=kafka.address, topic=topic), 10)
    assert sample.values == [str(number).encode() for number in range(90, 100)]


def test_a_missing_topic_gives_a_one_line_error(kafka):
    topic = f"absent-{uuid.uuid4().hex}"
    with Monitor(kafka, topic) as monitor:
        assert f'there is no topic "{topic}"' in monitor.error_line(1)


def test_an_unreachable_broker_gives_a_one_line_error(kafka):
    address = f"127.0.0.1:{free_port()}"
    with Monitor(kafka, "events", brokers=address, connect_timeout="1s") as monitor:
        line = monitor.error_line(1)
    assert f"cannot reach Kafka at {address}" in line
    assert "Connection refused" in line


def test_a_port_in_use_gives_a_one_line_error(kafka):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        with Monitor(kafka, "events", listen=address) as monitor:
            assert f"cannot listen on {address}: Address already in use" in monitor.error_line(1)


def test_a_wrong_property_gives_a_one_line_error(kafka):
    with Monitor(kafka, "events", kafka={"fetch.nonsense": 1}) as monitor:
        assert '"fetch.nonsense"' in monitor.error_line(2)
