"""Produces summaries to the summaries topic, without waiting for them.

If a summary is lost, its shard shows as stale until the next summary replaces it.
"""

import logging
import time
from collections.abc import Callable, Iterable

from confluent_kafka import KafkaException, Producer

from streamq.kafka.clients import Clients
from streamq.service.cluster.outgoing_message import OutgoingMessage, send
from streamq.service.cluster.topics import PRODUCER_DEFAULTS
from streamq.throttled_log import ThrottledLog

_STUCK_SECONDS = 10.0


class SummaryPublisher:
    """Sends summaries without blocking, and replaces its producer if that gets stuck."""

    def __init__(self, clients: Clients, clock: Callable[[], float] = time.monotonic) -> None:
        self._clients = clients
        self._clock = clock
        self._log = ThrottledLog(logging.getLogger(__name__))
        self._producer = self._new_producer()
        self._unsent, self._last_progress_at = 0, clock()

    def is_ready(self) -> bool:
        """Return False while earlier summaries are undelivered, since new ones would only queue.

        A producer that has stopped sending is replaced, because librdkafka can fail to find a
        partition's leader again after a broker restart.
        """
        self._producer.poll(0)
        if (unsent := len(self._producer)) != self._unsent or not unsent:
            self._unsent, self._last_progress_at = unsent, self._clock()
        elif self._clock() - self._last_progress_at > _STUCK_SECONDS:
            self.close()
            self._producer, self._unsent = self._new_producer(), 0
        return not self._unsent

    def send(self, messages: Iterable[OutgoingMessage]) -> None:
        """Queue `messages`. If one cannot be queued, log that and drop the rest."""
        for message in messages:
            try:
                send(self._producer, message)
            except (BufferError, KafkaException) as error:
                self._log.warning(None, "Cannot write to %s: %s", message.topic, error)
                return

    def close(self) -> None:
        """Drop any undelivered messages without waiting."""
        self._producer.purge(blocking=False)

    def _new_producer(self) -> Producer:
        return self._clients.producer(PRODUCER_DEFAULTS, {"on_delivery": self._clients.on_delivery})
