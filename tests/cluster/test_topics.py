"""Creating the internal topics where a policy limits their settings.

The broker is real. The policies are imitated in the client, after the services' documentation.
"""

import threading
from concurrent.futures import Future

import pytest
from confluent_kafka import KafkaError, KafkaException
from confluent_kafka.admin import AdminClient

from streamq.config import Config
from streamq.errors import StreamqError
from streamq.kafka.clients import Clients
from streamq.kafka.watermarks import WatermarkPoller
from streamq.service.cluster.topics import open_topics
from tests.support.monitors import new_group

NEEDED = {"cleanup.policy", "max.message.bytes", "retention.ms", "retention.bytes"}


def like_confluent_cloud(name, value):
    return name != "segment.bytes" or int(value) >= 52_428_800


def like_msk_serverless(name, _):
    return name in NEEDED


def create_under(allows, kafka, monkeypatch):
    """Open a new cluster's topics, and return the settings of each, by its role."""
    config = Config(brokers=kafka.address, topic=kafka.create_topic(), group=new_group(), shards=1)
    created, create = {}, AdminClient.create_topics

    def create_if_allowed(admin, topics):
        futures = {}
        for topic in topics:
            if all(allows(*setting) for setting in topic.config.items()):
                created[topic.topic.rpartition("-")[2]] = topic.config
                futures |= create(admin, [topic])
            else:
                futures[topic.topic] = Future()
                refusal = KafkaError(KafkaError.POLICY_VIOLATION, "Not allowed.")
                futures[topic.topic].set_exception(KafkaException(refusal))
        return futures

    monkeypatch.setattr(AdminClient, "create_topics", create_if_allowed)
    clients, stop = Clients(config), threading.Event()
    open_topics(clients, WatermarkPoller(clients, config.topic, stop), stop)
    return created


@pytest.mark.parametrize(
    ("allows", "segment_bytes"),
    [
        (lambda *_: True, "33554432"),
        (like_confluent_cloud, "52428800"),
        (like_msk_serverless, None),
    ],
)
def test_segments_are_as_small_as_the_policy_allows(kafka, monkeypatch, allows, segment_bytes):
    created = create_under(allows, kafka, monkeypatch)
    assert [one["cleanup.policy"] for one in created.values()] == ["delete", *["compact"] * 3]
    assert {one.get("segment.bytes") for one in created.values()} == {segment_bytes}
    assert created["shuffle"].keys() >= NEEDED


def test_a_refusal_advises_only_the_settings_that_are_needed(kafka, monkeypatch):
    with pytest.raises(StreamqError, match=r"Not allowed.*cleanup\.policy=delete") as caught:
        create_under(lambda *_: False, kafka, monkeypatch)
    assert "segment" not in str(caught.value)
