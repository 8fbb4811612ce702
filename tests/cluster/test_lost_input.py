"""Input that goes missing after a batch has reached only some shards, as in a kill."""

import os
import threading
from contextlib import closing
from pathlib import Path

from streamq.kafka.clients import Clients
from streamq.kafka.partition_reader import PartitionReader
from streamq.kafka.positions import Partition, positions_in
from streamq.kafka.watermarks import WatermarkPoller
from tests.support.events import traffic
from tests.support.kafka import Broker
from tests.support.monitors import replica_config, replica_of, step_until
from tests.support.processes import wait_for

EVENTS = traffic(900)


def send_to_all_but_shard_1(replica, kafka, topic, end):
    """Produce 300 events, which take the topic to the offset `end`."""
    shuffler, write = replica.shuffler, replica.shuffler._writer.write

    def step_until_read(offsets, steps):
        def is_read():
            for step in steps:
                step()
            positions = positions_in(topic, shuffler._consumer.positions)
            return positions and sum(one.offset for one in positions.values()) == offsets

        wait_for(is_read, "the input to be read")

    step_until_read(end - 300, replica.steps())
    shuffler._writer.write = lambda messages: write([m for m in messages if m.partition != 1])
    kafka.produce(topic, EVENTS[300:600], partition=0)
    step_until_read(end, [shuffler.step])


def gaps_after_a_restart(config):
    with replica_of(config) as replica:
        return wait_for(lambda: step_until(replica, config, 1)["events"]["notes"], "a note")


def test_a_deleted_topic_is_a_gap(kafka):
    kept = kafka.create_topic()
    deleted = kafka.create_topic(name=f"{kept}-2")
    config = replica_config(kafka, f"^{kept}", max_lag=2)
    kafka.produce(kept, EVENTS[:300])
    with replica_of(config) as replica:
        send_to_all_but_shard_1(replica, kafka, deleted, 300)
    with kafka.admin() as admin:
        admin.delete_topics([deleted])[deleted].result()
    assert gaps_after_a_restart(config) == {"offset_gaps": 1}


def test_a_first_batch_that_expires_is_a_gap(kafka):
    config = replica_config(kafka, topic := kafka.create_topic())
    with replica_of(config) as replica:
        send_to_all_but_shard_1(replica, kafka, topic, 300)
    with kafka.admin() as admin:
        (deleted,) = admin.delete_records([Partition(topic, 0).at(-1)]).values()
        deleted.result()
    assert gaps_after_a_restart(config) == {"offset_gaps": 1, "skipped_offsets": 300}


def test_truncated_input_is_a_gap_and_what_follows_reaches_every_shard(tmp_path):
    with Broker({"log.dirs": tmp_path}) as broker:
        config = replica_config(broker, topic := broker.create_topic())
        broker.produce(topic, EVENTS[:300])
        (log,) = Path(tmp_path, f"{topic}-0").glob("*.log")
        size = log.stat().st_size
        with replica_of(config) as replica:
            send_to_all_but_shard_1(replica, broker, topic, 600)
        broker.kill()
        os.truncate(log, size)
        broker.start()
        assert gaps_after_a_restart(config) == {"offset_gaps": 1}
        with replica_of(config) as replica:
            before = wait_for(lambda: settled(replica, config), "a complete report")
            broker.produce(topic, EVENTS[600:])
            assert step_until(replica, config, before + 300)["events"]["accepted"] == before + 300


def test_a_paused_shuffler_goes_on_after_the_shuffle_topic_loses_its_end(kafka):
    config = replica_config(kafka, topic := kafka.create_topic())
    kafka.produce(topic, EVENTS[:300])
    with replica_of(config) as replica:
        step_until(replica, config, 300)
        replica.shuffler._pause()
        ends = replica.shuffler._context.internal_poller.latest.ends
        lost = {p: end._replace(offset=end.offset + 5) for p, end in ends.items()}
        replica.shuffler._check.shuffle_ends = lost
        kafka.produce(topic, EVENTS[300:])
        assert step_until(replica, config, 900)["events"]["accepted"] == 900


def test_input_that_is_truncated_and_grows_again_while_it_is_read_is_a_gap(kafka):
    kafka.produce(topic := kafka.create_topic(), EVENTS[:300])
    clients = Clients(replica_config(kafka, topic))
    poller = WatermarkPoller(clients, [topic], threading.Event())
    with closing(PartitionReader(clients, poller)) as reader:
        reader.start({p: end._replace(offset=600) for p, end in poller.latest.ends.items()})
        wait_for(lambda: reader.read(100, 0.1) or reader._failed_at, "the broker's error")
        kafka.produce(topic, EVENTS[300:])
        poller.latest = poller.fetch()
        assert wait_for(lambda: reader.read(100, 0.1), "messages")[0].offset() == 600
        assert reader.take_notes() == {"offset_gaps": 1}


def settled(replica, config):
    report = step_until(replica, config, 301)
    return not report["incomplete"] and report["events"]["accepted"]
