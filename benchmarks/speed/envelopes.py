"""What a `kafka:` field or a dead-letter topic costs, through real Kafka.

This times the polling thread, which reads and decodes. It limits `streamq run`, and the rest of the
work is the same whatever the setting. The contenders take short turns, so they share any noise.
"""

import threading
import time
from collections import defaultdict
from contextlib import ExitStack, closing

import numpy as np
import polars as pl
from confluent_kafka import TopicPartition
from confluent_kafka.admin import OffsetSpec

from benchmarks.speed import throughput, workload
from streamq.config import Config
from streamq.kafka.source import KafkaSource
from tests.support.monitors import new_group

EVENTS, TURNS = 3_000_000, 8
BAD_EVERY = 1000
"""One message in this many is rejected."""

_DEAD_LETTERS = {"dead_letter_topic": None}
SETTINGS = {
    "`kafka:timestamp`": (False, {"time": "kafka:timestamp"}),
    "`kafka:key`": (False, {"user": "kafka:key"}),
    "`kafka:header:NAME`": (True, {"user": "kafka:header:user"}),
    "Dead letters": (False, _DEAD_LETTERS),
    "Dead letters, if messages have a header": (True, _DEAD_LETTERS),
}
"""Whether the messages have a header, and the settings to read them with."""


class Reader:
    def __init__(self, broker, topic, settings):
        if "dead_letter_topic" in settings:
            settings = {"dead_letter_topic": broker.create_topic()}
        self.config = Config(brokers=broker.address, topic=topic, group=new_group(), **settings)
        self._source = KafkaSource(self.config, threading.Event())
        self._source.start(None)
        self.events, self.rejected, self._users = 0, 0, []

    def rate_until(self, messages, clock):
        """Read until that many messages have been read in all, and return the rate."""
        before, began = self.events + self.rejected, clock()
        while self.events + self.rejected < messages:
            batch = self._source.read()
            self.events += len(batch.events)
            self.rejected += sum(batch.rejected.values())
            self._users.append(batch.events.user)
        return (self.events + self.rejected - before) / (clock() - began)

    @property
    def users(self):
        return pl.Series(np.concatenate(self._users)).n_unique()

    def close(self):
        self._source.close()


def _messages_in(broker, topic):
    with broker.admin() as admin:
        (end,) = admin.list_offsets({TopicPartition(topic, 0): OffsetSpec.latest()}).values()
        return end.result().offset


def measure(broker, events, clock=time.perf_counter):
    """For each setting, its rate in each turn as a share of the rate without it."""
    assert events >= 300_000, "a turn must be longer than a poll; pass a larger --size"
    bad = pl.int_range(pl.len()) % BAD_EVERY == 0
    frame = workload.events(events, throughput.USERS)
    good = frame.filter(~bad)
    frame = frame.with_columns(value=pl.when(bad).then(-1.0).otherwise("value"))
    topics = {header: workload.produce(broker, frame, header=header) for header in (False, True)}
    contenders = {header: (header, {}) for header in topics} | SETTINGS
    rates = defaultdict(list)
    with ExitStack() as stack:
        readers = {
            name: stack.enter_context(closing(Reader(broker, topics[header], settings)))
            for name, (header, settings) in contenders.items()
        }
        # The first turn warms up, and the last waits for messages that never come.
        for goal in np.linspace(0, events, TURNS + 3)[1:]:
            for name, reader in readers.items():
                rates[name].append(reader.rate_until(goal, clock))
    for name, reader in readers.items():
        exact = good.height, events - good.height, good["user"].n_unique()
        assert (reader.events, reader.rejected, reader.users) == exact, name
        if dead := reader.config.dead_letter_topic:
            assert _messages_in(broker, dead) == reader.rejected, name
    return {
        name: np.divide(rates[name][1:-1], rates[header][1:-1]).tolist()
        for name, (header, _) in SETTINGS.items()
    }
