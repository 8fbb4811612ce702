"""A single process counts every event exactly once through restarts, crashes and lost data."""

import random
import time
from functools import partial
from pathlib import Path

import pytest
from confluent_kafka import TopicPartition

from tests.support.events import assert_counts_exactly, traffic
from tests.support.faults import Load, kill_while_checkpointing
from tests.support.monitors import Monitor
from tests.support.processes import wait_for


@pytest.fixture
def topic(kafka):
    return kafka.create_topic(2)


@pytest.fixture
def start(kafka, topic, tmp_path):
    return lambda **more: Monitor(
        kafka, topic, **{"state_dir": tmp_path, "checkpoint_interval": "0.2s"} | more
    )


def count_and_stop(start, events):
    with start(checkpoint_interval="1h") as monitor:
        monitor.settled(events)
        assert monitor.stop() == 0


def test_every_event_counts_once_through_kills(kafka, topic, start, tmp_path):
    rng, caught_writing = random.Random(0), False
    kafka.produce(topic, ["not JSON"])
    with Load(kafka, topic) as load:
        for _ in range(3):
            with start() as monitor:
                monitor.wait_for_events(len(load.events))
                time.sleep(rng.random())
                monitor.kill()
        for _ in range(10):
            with start() as monitor:
                monitor.wait_for_events(len(load.events))
                if caught_writing := kill_while_checkpointing(monitor, tmp_path):
                    break
    assert caught_writing
    with start(quantiles="0.5,0.95,0.999", objectives="p95<300") as monitor:
        report = monitor.settled(len(load.events) + 1)
        assert "Restored" in monitor.stderr
    assert_counts_exactly(report, load.events)
    assert report["events"]["rejected"] == {"malformed": 1}
    assert sum(w["events"] for w in report["windows"] if w["window"] == "1h") == len(load.events)
    assert not any(b"person-" in file.read_bytes() for file in tmp_path.iterdir())


def test_the_state_directory_is_guarded_and_a_damaged_checkpoint_is_recovered_by_replay(
    kafka, topic, start, tmp_path
):
    events = traffic(600)
    kafka.produce(topic, events[:300])
    count_and_stop(partial(start, user="misspelt"), 300)
    count_and_stop(start, 300)
    kafka.produce(topic, events[300:])
    count_and_stop(start, 600)
    with start(value="ms") as other:
        assert f'{tmp_path} was built with value = ["value"], not ["ms"]' in other.error_line(2)
    newest = max(tmp_path.glob("0*"))
    newest.write_bytes(newest.read_bytes()[:-100])
    with start() as monitor:
        assert_counts_exactly(monitor.settled(600), events)
        assert f"error: The checkpoint {newest} is damaged" in monitor.stderr
        assert "Restored 300 events" in monitor.stderr
        assert monitor.metric("streamq_checkpoint_damaged") == 1
        with start() as second:
            assert "in use by another streamq" in second.error_line(1)


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_reports_are_still_served_while_the_disk_is_full(kafka, topic, start, tmp_path):
    events = traffic(300)
    kafka.produce(topic, events)
    (tmp_path / "partial").symlink_to("/dev/full")
    with start() as monitor:
        assert_counts_exactly(monitor.settled(300), events)
        monitor.wait_for(lambda: monitor.metric("streamq_checkpoint_failures_total"), "a failure")
        assert "No space left on device" in monitor.stderr
        monitor.wait_for(lambda: monitor.metric("streamq_checkpoint_timestamp_seconds"), "room")


def test_expired_offsets_and_a_recreated_topic_are_counted_as_gaps(kafka, topic, start):
    events, admin = traffic(1000), kafka.admin()
    kafka.produce(topic, events[:100], partition=0)
    count_and_stop(start, 100)
    kafka.produce(topic, events[100:300], partition=0)
    for future in admin.delete_records([TopicPartition(topic, 0, 150)]).values():
        future.result()
    kept = events[:100] + events[150:]

    def recreate(events):
        admin.delete_topics([topic])[topic].result()
        wait_for(lambda: topic not in admin.list_topics().topics, "the topic to go")
        kafka.create_topic(1, name=topic)
        kafka.produce(topic, events)

    with start() as monitor:
        report = monitor.settled(250)
        assert_counts_exactly(report, kept[:250])
        assert report["events"]["notes"] == {"offset_gaps": 1, "skipped_offsets": 50}
        assert "lost 50 offsets" in monitor.stderr
        recreate(events[300:400])
        assert_counts_exactly(monitor.settled(350), kept[:350])
        assert monitor.stop() == 0
    recreate(events[400:])  # Longer than before, so only the topic id shows the change.
    with start() as monitor:
        assert_counts_exactly(monitor.settled(950), kept)
        assert "recreated" in monitor.stderr
        assert monitor.metric("streamq_notes_total:offset_gaps") == 3
