"""Copies rejected messages to the dead-letter topic, with their reason and origin in headers."""

import threading
from collections import Counter

from confluent_kafka import KafkaError, KafkaException, Message

from streamq.kafka.clients import Clients
from streamq.kafka.polled_messages import MessageCopy
from streamq.kafka.watchdog import ConnectionWatchdog
from streamq.kafka.watermarks import WatermarkPoller

_FLUSH_SECONDS = 5.0


class DeadLetters:
    """Produces to the dead-letter topic on a best-effort basis.

    A message that cannot be sent is counted as a failure. Polling the input never waits for a
    delivery.
    """

    def __init__(
        self, clients: Clients, topic: str, input_poller: WatermarkPoller, stop: threading.Event
    ) -> None:
        WatermarkPoller(clients, [topic], stop).close()  # Fails if the topic does not exist.
        self._clients = clients
        self._topic = topic
        self._producer = clients.producer({}, {})
        self._watchdog = ConnectionWatchdog(input_poller)
        self._failures = 0

    def send(self, message: MessageCopy, reason: str) -> None:
        partition, offset = message.origin
        headers = [
            *(message.headers or ()),
            ("streamq.reason", reason),
            ("streamq.topic", partition.topic),
            ("streamq.partition", str(partition.number)),
            ("streamq.offset", str(offset)),
        ]
        try:
            self._producer.produce(
                self._topic,
                message.value,
                message.key,
                headers=headers,
                on_delivery=self._on_delivery,
            )
        except BufferError:
            self._failures += 1
        except KafkaException as error:
            self._failures += 1
            self._clients.warn(error)

    def take_notes(self) -> Counter[str]:
        """Return the number of failed messages since the last call, as a note.

        This also serves delivery callbacks, and replaces a producer that has lost its brokers.
        """
        self._producer.poll(0)
        if not len(self._producer):
            self._watchdog.reset()
        elif self._watchdog.is_client_lost(self._producer):
            self._producer.purge()
            self._producer.flush(_FLUSH_SECONDS)  # Runs the callbacks that count the purged ones.
            self._producer = self._clients.producer({}, {})
        failures, self._failures = self._failures, 0
        return Counter(dead_letter_failed=failures)

    def close(self) -> None:
        self._producer.flush(_FLUSH_SECONDS)

    def _on_delivery(self, error: KafkaError | None, message: Message) -> None:
        self._failures += error is not None
        self._clients.on_delivery(error, message)
