"""Creating the internal topics on a broker whose policy imitates the managed services' limits."""

import threading
from pathlib import Path

import pytest
from confluent_kafka.admin import ConfigResource, ResourceType

from streamq.config import Config
from streamq.errors import StreamqError
from streamq.kafka.clients import Clients
from streamq.kafka.watermarks import WatermarkPoller
from streamq.service.cluster.topics import Topics, open_topics
from tests.support.java import compile_java
from tests.support.kafka import Broker


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    plugins = tmp_path_factory.mktemp("plugins")
    compile_java(Path(__file__).with_name("ServicePolicy.java"), plugins)
    with Broker({"create.topic.policy.class.name": "ServicePolicy"}, plugins=plugins) as broker:
        yield broker


def create_on(service, broker):
    """Open a new cluster's topics, and return the settings that the broker has for each."""
    config = Config(brokers=broker.address, topic=broker.create_topic(), group=service, shards=1)
    clients, stop = Clients(config), threading.Event()
    open_topics(clients, WatermarkPoller(clients, config.topic, stop), stop)
    resources = [ConfigResource(ResourceType.TOPIC, topic) for topic in Topics.of(service)]
    with broker.admin() as admin:
        described = admin.describe_configs(resources)
        return [{k: v.value for k, v in described[one].result().items()} for one in resources]


@pytest.mark.parametrize(
    ("service", "segment_bytes"),
    [("apache", 32 << 20), ("confluent", 50 << 20), ("serverless", 1 << 30)],
)
def test_segments_are_as_small_as_the_policy_allows(broker, service, segment_bytes):
    created = create_on(service, broker)
    assert [one["cleanup.policy"] for one in created] == ["delete", *["compact"] * 3]
    assert {int(one["segment.bytes"]) for one in created} == {segment_bytes}
    assert created[0]["retention.ms"] == "604800000"


def test_a_refusal_advises_only_the_settings_that_are_needed(broker):
    with pytest.raises(StreamqError, match=r"Not allowed.*cleanup\.policy=delete") as caught:
        create_on("closed", broker)
    assert "segment" not in str(caught.value)
