"""The shard worker's checkpoints, with a replica that is stepped on the test's thread."""

import threading

import numpy as np
import pytest

from streamq.config import Config
from streamq.errors import Stopped
from streamq.service.cluster.replica import open_replica
from streamq.service.cluster.transactions import Transactions
from tests.support.events import assert_counts_exactly, traffic
from tests.support.monitors import new_group, step_until


def test_a_checkpoint_cut_short_by_a_stop_loses_nothing(kafka, monkeypatch):
    topic, events, rng = kafka.create_topic(), traffic(600), np.random.default_rng(0)
    settings = {"shards": 1, "interval": 0.1, "checkpoint_interval": "1h"}
    config = Config(brokers=kafka.address, topic=topic, group=new_group(), **settings)

    def stop_instead(*_):
        raise Stopped

    with open_replica(config, threading.Event(), rng) as replica:
        kafka.produce(topic, events[:500])
        step_until(replica, config, 500)
        replica.worker.checkpoint()
        kafka.produce(topic, events[500:])
        step_until(replica, config, 600)
        with monkeypatch.context() as patch:
            patch.setattr(Transactions, "commit", stop_instead)
            with pytest.raises(Stopped):
                replica.worker.checkpoint()
        replica.finish()
    with open_replica(config, threading.Event(), rng) as replica:
        assert_counts_exactly(step_until(replica, config, 600), events)
