"""A header key that is not UTF-8 costs neither its message nor the message's other headers."""

import threading
from contextlib import closing

import pytest
from click.testing import CliRunner

from streamq.cli.commands.check import command
from streamq.config import Config
from streamq.kafka.clients import Clients
from streamq.kafka.consumer import EventConsumer
from streamq.kafka.recent_messages import sample_messages
from tests.kafka.raw_producer import produce_raw
from tests.support.processes import wait_for

HEADERS = [(b"\xff", b"1"), (b"arm", b"canary"), (b"\xc3(", None), (b"", b""), (b"os", b"ios")]
READ_AS = [("\ufffd", b"1"), ("arm", b"canary"), ("\ufffd", None), ("", b""), ("os", b"ios")]


@pytest.fixture(scope="module")
def topic(kafka):
    topic = kafka.create_topic()
    for value in b"not JSON", b'{"user_id": "u", "value": 1}':
        produce_raw(kafka.address, topic, value, key=b"\xff", headers=HEADERS)
    return topic


@pytest.mark.parametrize(
    ("fields", "arm"),
    [({}, "all"), ({"arm": "kafka:header:arm", "experiment": "kafka:header:os"}, "canary")],
)
def test_the_message_is_counted_or_forwarded(kafka, topic, fields, arm):
    dead = kafka.create_topic()
    config = Config(brokers=kafka.address, topic=topic, dead_letter_topic=dead, **fields)
    with closing(EventConsumer(config, Clients(config), threading.Event())) as consumer:
        consumer.start({})
        events = wait_for(lambda: consumer.read().events, "the event")
    assert [events.keys[series].arm for series in events.series] == [arm]
    letters = sample_messages(Config(brokers=kafka.address, topic=dead), 10)
    assert (letters.keys(), letters.values) == ([b"\xff"], [b"not JSON"])
    assert letters.headers()[0][:6] == [*READ_AS, ("streamq.reason", b"malformed")]


def test_headers_are_read_alike_once_the_interpreter_has_optimized_the_code(kafka):
    topic = kafka.create_topic()
    for _ in range(100):
        produce_raw(kafka.address, topic, b"", headers=HEADERS)
    polled = sample_messages(Config(brokers=kafka.address, topic=topic), 100)
    assert polled.headers() == polled.headers() == [READ_AS] * 100


def test_check_reads_the_other_headers(kafka, topic):
    flags = ["--brokers", kafka.address, "--topic", topic, "--arm", "kafka:header:arm"]
    output = CliRunner().invoke(command, flags, catch_exceptions=False).output
    assert "1 events would be accepted" in output
    assert "canary" in output
