"""Topics that a cluster of format 1 wrote in transactions are taken over with nothing lost."""

import threading

import numpy as np
from confluent_kafka import Producer

from streamq.config import Config
from streamq.ingest.decoder import Decoder
from streamq.ingest.source import SourceBatch
from streamq.kafka.clients import Clients
from streamq.kafka.recent_messages import sample_messages
from streamq.kafka.watermarks import WatermarkPoller
from streamq.service.cluster.offset_store import identity_message
from streamq.service.cluster.replica import open_replica
from streamq.service.cluster.topics import Topics, open_topics
from streamq.state.checkpoint.frames import FrameWriter
from streamq.state.checkpoint.identity import identity_of
from tests.support.events import assert_counts_exactly, traffic
from tests.support.monitors import new_group, step_until
from tests.support.processes import TIMEOUT
from tests.support.shuffle import shuffled


def test_committed_batches_count_and_the_input_is_read_on_from_their_positions(kafka):
    topic, events, stop = kafka.create_topic(), traffic(900), threading.Event()
    config = Config(brokers=kafka.address, topic=topic, group=new_group(), shards=2, interval=0.1)
    clients, topics = Clients(config), Topics.of(config.group)
    kafka.produce(topic, events[:400])
    input_poller = WatermarkPoller(clients, [topic], stop)
    ((partition, position),) = input_poller.latest.ends.items()
    ends = open_topics(clients, input_poller, stop)[0].latest.ends
    ids = [ends[name, 0].topic_id for name in (topics.shuffle, topics.checkpoints)]
    identity = identity_message("", identity_of(config) | {"shards": 2, "internal topic ids": ids})
    decoded = Decoder(config).decode_messages(sample_messages(config, 400), 0)

    old = Producer({"bootstrap.servers": kafka.address, "transactional.id": config.group})
    old.init_transactions(TIMEOUT)
    for end in old.abort_transaction, old.commit_transaction:
        old.begin_transaction()
        old.produce(topics.offsets, identity.value, identity.key)
        for shard, value in shuffled(SourceBatch.of(decoded), 2, config):
            old.produce(topics.shuffle, value, partition=shard)
        place = FrameWriter().join({"partition": partition, "place": position})
        old.produce(topics.offsets, place, f"place {partition}")
        for name in topics.shuffle, topics.checkpoints, topics.offsets:
            old.produce(name, None, "filler")
        old.flush(TIMEOUT)
        end(TIMEOUT)

    for start, total in (400, 700), (700, 900):
        kafka.produce(topic, events[start:total])
        with open_replica(config, stop, np.random.default_rng(0)) as replica:
            report = step_until(replica, config, total)
            assert replica.aggregator.offset_store.is_upgraded
            replica.finish()
        assert_counts_exactly(report, events[:total])
        assert not report["events"]["notes"]
