"""Writes messages to the internal topics, and waits until the brokers have them."""

import threading
import time
from collections.abc import Iterable

from confluent_kafka import KafkaError, KafkaException, Message, Producer

from streamq.errors import Stopped, StreamqError
from streamq.kafka.clients import Clients
from streamq.service.cluster.outgoing_message import OutgoingMessage, send
from streamq.service.cluster.topics import PRODUCER_DEFAULTS

_POLL_SECONDS = 0.1
_STOP_GRACE_SECONDS = 5.0
_STUCK_SECONDS = 10.0
"""librdkafka can fail to find a partition's leader again after a broker restart."""
_MAX_UNDELIVERED = 64


class Writer:
    def __init__(self, clients: Clients, stop: threading.Event) -> None:
        self._clients = clients
        self._stop = stop
        self._producer = self._new_producer()

    def write(self, messages: Iterable[OutgoingMessage]) -> bool:
        """Return whether all were delivered. If not, any of them may be, in any order.

        Raises `Stopped` a few seconds into a stop, and `StreamqError` for a missing ACL.
        """
        self._began = self._delivered_at = time.monotonic()
        try:
            for message in messages:
                self._wait_until_undelivered(_MAX_UNDELIVERED)
                send(self._producer, message)
            self._wait_until_undelivered(0)
        except (BufferError, KafkaException) as error:
            self._clients.warn(KafkaException(*error.args))
            self._replace_producer()
            return False
        except (StreamqError, Stopped):
            self._replace_producer()
            raise
        return True

    def _wait_until_undelivered(self, most: int) -> None:
        while len(self._producer) > most and not self._errors:
            self._producer.poll(_POLL_SECONDS)
            if self._stop.is_set() and time.monotonic() - self._began > _STOP_GRACE_SECONDS:
                raise Stopped
            if time.monotonic() - self._delivered_at > _STUCK_SECONDS:
                problem = "cannot write to the internal topics"
                raise KafkaException(KafkaError(KafkaError._TIMED_OUT, problem))
        for error, topic in self._errors:
            if error.code() == KafkaError.TOPIC_AUTHORIZATION_FAILED:
                raise StreamqError(
                    f'not allowed to write to "{topic}". Grant the ACLs in docs/how-to/cluster.md.'
                )
            raise KafkaException(
                KafkaError(error.code(), f"cannot write to {topic}: {error.str()}")
            )

    def _replace_producer(self) -> None:
        self._producer.purge(blocking=False)
        self._producer = self._new_producer()

    def _new_producer(self) -> Producer:
        errors: list[tuple[KafkaError, str | None]] = []

        def on_delivery(error: KafkaError | None, message: Message) -> None:
            self._delivered_at = time.monotonic()
            if error:
                errors.append((error, message.topic()))

        self._errors = errors
        overrides = {"acks": "all", "delivery.report.only.error": False, "on_delivery": on_delivery}
        return self._clients.producer(PRODUCER_DEFAULTS, overrides)
