"""Other programs' messages in the internal topics are skipped, and our damaged ones are not."""

import json
import threading
import time

import numpy as np
import pytest
from confluent_kafka import Message

from streamq.config import Config
from streamq.errors import DamagedError, StreamqError
from streamq.service.cluster.checkpoint_topic import StoredChain
from streamq.service.cluster.foreign_messages import is_frame, is_ours
from streamq.service.cluster.replica import open_replica
from streamq.service.cluster.topics import Topics
from streamq.state.checkpoint.frames import FrameWriter
from tests.kafka.raw_producer import produce_raw
from tests.support.events import assert_counts_exactly, traffic
from tests.support.monitors import new_group, step_until
from tests.support.processes import wait_for

FOREIGN = [
    (b"hello", b'{"user_id": "u", "value": 1}', []),
    (b"\xff\0", None, []),
    (b"0", b"", [(b"\xff", b"1")]),
    (b"1.2.3", b"\0" * 40, [(b"stamp", None)]),
    (b"0", b"x", [(b"stamp", b"[" * 5000)]),
    (b"0", b"x", [(b"stamp", b'["1", 2, 3, 4]')]),
    (b"9" * 5000, b"x", [(b"stamp", b'[1, 2, "writer", 1]')]),
    (b"7", b"x", [(b"stamp", b'[1000000, 2, "writer", 1]')]),
    (b"place of birth", b"x", []),
    (b"filler", b"x", []),
    (b'["b", 0, 1, [], [[1, 2, 3, 4]]]', b"x", []),
    (b"0", b"x", [(b"stamp", b'[1, 2, "writer", 1]'), (b"marks", b"[7]")]),
    (b"0", b"junk", [(b"stamp", b'[9999, 2, "writer", 1]'), (b"marks", b"4")]),
    (b"0", b"junk", [(b"stamp", b'[9998, 2, "writer", 1]')]),
    (b"k", b"STRQ hello", []),
]
FRAME = FrameWriter().join({"keys": []})


@pytest.fixture
def config(kafka):
    settings = {"shards": 1, "interval": 0.1, "checkpoint_interval": "1h", "group": new_group()}
    config = Config(brokers=kafka.address, topic=kafka.create_topic(), **settings)
    topics = Topics.of(config.group)
    for topic in topics:
        kafka.create_topic(config=topics.settings(topic), name=topic)
    return config


def replica_of(config):
    return open_replica(config, threading.Event(), np.random.default_rng(0))


def test_foreign_messages_are_skipped_and_counted_in_every_topic(kafka, config, caplog):
    events, topics = traffic(600), Topics.of(config.group)

    def write_foreign_messages():
        for topic in topics:
            for key, value, headers in FOREIGN:
                produce_raw(kafka.address, topic, value, key=key, headers=headers)

    write_foreign_messages()
    kafka.produce(config.topic[0], events[:500])
    with replica_of(config) as replica:
        report = step_until(replica, config, 500)
        assert report["events"]["notes"] == {"foreign_messages": 4 * len(FOREIGN)}
        replica.finish()
    write_foreign_messages()
    kafka.produce(config.topic[0], events[500:])
    with replica_of(config) as replica:
        report = step_until(replica, config, 600)
    assert_counts_exactly(report, events)
    assert report["events"]["notes"] == {"foreign_messages": 8 * len(FOREIGN)}
    for topic in topics:
        assert f"Skipped topic {topic} partition 0 offset 0" in caplog.text


def test_a_summary_that_cannot_be_decoded_gives_way_to_the_next(kafka, config, caplog):
    with replica_of(config) as replica:
        kafka.produce(config.topic[0], traffic(100))
        step_until(replica, config, 100)
        stamp = json.dumps([replica.aggregator._view.summaries[0].version.offset, 1e12, "w", 1])
        headers = [(b"stamp", stamp.encode())]
        produce_raw(kafka.address, f"{config.group}-summaries", FRAME, key=b"0", headers=headers)

        def is_skipped():
            replica.aggregator.step()
            return replica.snapshot(time.time()) and "Skipped a summary" in caplog.text

        wait_for(is_skipped, "the summary")
        assert not step_until(replica, config, 100)["incomplete"]


def test_a_damaged_shuffle_message_of_format_1_is_a_gap(kafka, config):
    with replica_of(config):
        produce_raw(kafka.address, f"{config.group}-shuffle", FRAME[:-1])
    kafka.produce(config.topic[0], traffic(100))
    with replica_of(config) as replica:
        assert step_until(replica, config, 100)["events"]["notes"] == {"offset_gaps": 1}


def test_a_damaged_position_of_format_1_stops_the_replica(kafka, config):
    topic = f"{config.group}-offsets"
    with replica_of(config):
        produce_raw(kafka.address, topic, b"overwritten", key=b"place events[0]")
    damaged = pytest.raises(DamagedError, match=rf"{topic}\[0\] is damaged")
    with damaged, replica_of(config) as replica:
        step_until(replica, config, 1)


@pytest.mark.parametrize(("key", "value"), [(b"zero", FRAME), (b"0.0", b"?")], ids=["key", "body"])
def test_a_checkpoint_with_a_wrong_key_or_body_is_damage(key, value):
    message = Message(topic="g-checkpoints", key=key, value=value)
    assert is_ours(message, Topics.of("g"))
    with pytest.raises(DamagedError, match=r"t\[0\] is damaged"):
        StoredChain("t", 0).load([message], "", np.random.default_rng(0))


def test_our_messages_without_an_offset_store_are_refused(kafka, config):
    for value in b"foreign", FRAME:
        produce_raw(kafka.address, f"{config.group}-shuffle", value)
    with pytest.raises(StreamqError, match="counted twice"), replica_of(config):
        pass


def test_no_one_changed_byte_makes_a_shuffle_message_foreign():
    for at in range(len(FRAME)):
        value = FRAME[:at] + b"?" + FRAME[at + 1 :]
        assert is_frame(value)
