"""Copies rejected messages to a topic, with headers that say why and from where."""

import threading
from collections import Counter

from confluent_kafka import KafkaError, KafkaException, Message

from streamq.kafka.clients import Clients
from streamq.kafka.watchdog import ConnectionWatchdog
from streamq.kafka.watermarks import WatermarkPoller

_FLUSH_SECONDS = 5.0


class DeadLetters:
    """Best effort: a letter that cannot be sent is counted, and the poll never waits for one."""

    def __init__(
        self, clients: Clients, topic: str, inputs: WatermarkPoller, stop: threading.Event
    ) -> None:
        WatermarkPoller(clients, [topic], stop)  # Fails now if there is no such topic.
        self._clients = clients
        self._topic = topic
        self._producer = clients.producer({}, {})
        self._checkup = ConnectionWatchdog(inputs)
        self._failures = 0

    def send(self, message: Message, reason: str) -> None:
        headers = [
            *(message.headers() or ()),
            ("streamq.reason", reason),
            ("streamq.topic", message.topic()),
            ("streamq.partition", str(message.partition())),
            ("streamq.offset", str(message.offset())),
        ]
        try:
            self._producer.produce(
                self._topic,
                message.value(),
                message.key(),
                headers=headers,
                on_delivery=self._delivered,
            )
        except BufferError:
            self._failures += 1
        except KafkaException as error:
            self._failures += 1
            self._clients.warn(error)

    def take_notes(self) -> Counter[str]:
        self._producer.poll(0)
        if not len(self._producer):
            self._checkup.reset()
        elif self._checkup.finds_lost(self._producer):
            self._producer.purge()
            self._producer.flush(_FLUSH_SECONDS)  # Counts those that were purged.
            self._producer = self._clients.producer({}, {})
        failures, self._failures = self._failures, 0
        return Counter(dead_letter_failed=failures)

    def close(self) -> None:
        self._producer.flush(_FLUSH_SECONDS)

    def _delivered(self, error: KafkaError | None, message: Message) -> None:
        self._failures += error is not None
        self._clients.delivered(error, message)
