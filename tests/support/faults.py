"""Background load and fault injection, shared by the fault tests and the fault benchmark."""

import itertools
import json
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

from confluent_kafka import (
    OFFSET_BEGINNING,
    Consumer,
    KafkaError,
    KafkaException,
    Producer,
    TopicPartition,
)

from tests.support.events import traffic
from tests.support.processes import wait_for


class Load:
    """Produces unkeyed events in the background, through broker restarts, each exactly once."""

    def __init__(self, broker, topic, *, batch=100, users=5000, change=lambda event: event):
        self.events = []
        self._change = change
        self._topic = topic
        self._client = {"bootstrap.servers": broker.address, "log_level": 2}
        self._connect()
        self._done = threading.Event()
        self._pool = ThreadPoolExecutor(1)
        self._running = self._pool.submit(self._run, batch, users)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._done.set()
        self._pool.shutdown()
        self._running.result()
        assert not self._failures

    def _connect(self):
        self._failures = failures = []
        self._producer = Producer(
            self._client
            | {
                "enable.idempotence": True,
                "topic.metadata.refresh.interval.ms": 1000,
                "on_delivery": lambda error, _: error and failures.append(error),
            }
        )

    def _run(self, batch, users):
        for seed in itertools.count():
            if self._done.wait(0.1):
                return
            events = list(map(self._change, traffic(batch, users=users, seed=seed)))
            self.events += events
            self._send(map(json.dumps, events))
            wait_for(self._has_delivered, "the load to be delivered")

    def _send(self, values):
        for value in values:
            self._producer.produce(self._topic, value)

    def _has_delivered(self):
        """Return whether every event so far has been delivered.

        After a broker restart, a producer may never find the broker again. It is then replaced, and
        the new one sends the events that are missing from the topic.
        """
        if not self._producer.flush(1):
            return True
        try:
            self._producer.list_topics(self._topic, 1)
        except KafkaException as error:
            if error.args[0].code() == KafkaError._TRANSPORT:
                self._producer.purge()
                (stored,) = wait_for(self._read_back, "the broker")
                self._connect()
                self._send((Counter(map(json.dumps, self.events)) - stored).elements())
        return False

    def _read_back(self):
        """Count the topic's values, or return None if they cannot be read yet.

        The counter is wrapped in a tuple, so that `wait_for` accepts an empty one.
        """
        settings = self._client | {"group.id": "load", "enable.partition.eof": True}
        with suppress(KafkaException), Consumer(settings | {"enable.auto.commit": False}) as reader:
            unread = set(reader.list_topics(self._topic, 1).topics[self._topic].partitions)
            reader.assign([TopicPartition(self._topic, n, OFFSET_BEGINNING) for n in unread])
            values = Counter()
            while unread and (message := reader.poll(2)) is not None:
                if not message.error():
                    values[message.value().decode()] += 1
                elif message.error().code() == KafkaError._PARTITION_EOF:
                    unread.discard(message.partition())
                    if not unread:
                        return (values,)
        return None


def kill_while_checkpointing(monitor, state_dir):
    """Try to kill `monitor` while a checkpoint is half written, and return whether that worked."""
    partial = Path(state_dir, "partial")
    partial.unlink(missing_ok=True)
    wait_for(lambda: any(partial.exists() for _ in range(50_000)), "a checkpoint to begin")
    monitor.kill()
    return partial.exists()
