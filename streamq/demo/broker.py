"""Produces the demo's traffic to librdkafka's mock broker, which speaks Kafka on loopback."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from confluent_kafka import Producer

from streamq.demo.traffic import EVENTS_PER_SECOND, Traffic

TOPIC = "events"

_TICK_SECONDS = 0.1


class DemoBroker:
    def __init__(self, traffic: Traffic) -> None:
        self._traffic = traffic
        self._producer = Producer(
            {"test.mock.num.brokers": 1, "compression.type": "lz4", "log_level": 3}
        )
        # Requesting the topic's metadata creates the topic.
        (broker,) = self._producer.list_topics(TOPIC, timeout=30).brokers.values()
        self.address = f"{broker.host}:{broker.port}"
        self.elapsed = 0.0
        """The seconds of traffic sent since `start_scenario` was called."""
        self._scenario_started = False

    def start_scenario(self) -> None:
        """Start the countdown to the slowdown.

        Until this call the traffic stays healthy, so a slow start-up does not shorten the healthy
        phase.
        """
        self._scenario_started = True

    @contextmanager
    def producing(self) -> Iterator[None]:
        """Produce traffic on a background thread while the `with` block runs."""
        done = threading.Event()
        thread = threading.Thread(target=self._produce, args=[done], name="traffic")
        thread.start()
        try:
            yield
        finally:
            done.set()
            thread.join()
            self._producer.purge()
            self._producer.flush(1)

    def _produce(self, done: threading.Event) -> None:
        due = time.monotonic()
        while not done.wait(due - time.monotonic()):
            due = max(due + _TICK_SECONDS, time.monotonic())
            count = int(EVENTS_PER_SECOND * _TICK_SECONDS)
            with suppress(BufferError):
                for message in self._traffic.messages(count, self.elapsed, time.time()):
                    self._producer.produce(TOPIC, message)
            self._producer.poll(0)
            if self._scenario_started:
                self.elapsed += _TICK_SECONDS
