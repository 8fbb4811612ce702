"""Sends summaries. One that is lost shows as a stale shard, until the next one replaces it."""

import logging
import time
from collections.abc import Callable, Iterable

from confluent_kafka import KafkaException, Producer

from streamq.kafka.clients import Clients
from streamq.service.cluster.outgoing_message import OutgoingMessage, send
from streamq.service.cluster.topics import PRODUCER
from streamq.throttled_log import ThrottledLog

_STUCK_SECONDS = 10.0


class SummaryPublisher:
    def __init__(self, clients: Clients, clock: Callable[[], float] = time.monotonic) -> None:
        self._clients = clients
        self._clock = clock
        self._log = ThrottledLog(logging.getLogger(__name__))
        self._producer = self._open()
        self._unsent, self._moved_at = 0, clock()

    def is_free(self) -> bool:
        """False while the last summaries are on their way, when newer ones would only queue.

        A producer that has stopped sending is replaced, since librdkafka can fail to find a
        partition's leader again after a broker restart.
        """
        self._producer.poll(0)
        if (unsent := len(self._producer)) != self._unsent or not unsent:
            self._unsent, self._moved_at = unsent, self._clock()
        elif self._clock() - self._moved_at > _STUCK_SECONDS:
            self.close()
            self._producer, self._unsent = self._open(), 0
        return not self._unsent

    def send(self, writes: Iterable[OutgoingMessage]) -> None:
        for write in writes:
            try:
                send(self._producer, write)
            except (BufferError, KafkaException) as error:
                self._log.warning(None, "Cannot write to %s: %s", write.topic, error)
                return

    def close(self) -> None:
        self._producer.purge(blocking=False)

    def _open(self) -> Producer:
        return self._clients.producer(PRODUCER, {"on_delivery": self._clients.delivered})
