"""Commits a single process's offsets to its group, for lag tools. Nothing else relies on them.

It has a consumer of its own, with short timeouts, because closing one waits for any commit that
cannot get through. The admin client will not do: in librdkafka 2.16, its requests to a group's
coordinator can abort the process when the broker goes away.
"""

import logging
import time

from confluent_kafka import KafkaError

from streamq.kafka.clients import Clients
from streamq.kafka.positions import Positions

_INTERVAL = 5.0
_IMPATIENT = {"group.protocol": "classic", "session.timeout.ms": 2000, "socket.timeout.ms": 2000}

_log = logging.getLogger(__name__)


class GroupOffsets:
    def __init__(self, clients: Clients) -> None:
        self._group = clients.group
        self._consumer = clients.consumer(fixed={**_IMPATIENT, "on_commit": self._committed})
        self._due = time.monotonic() + _INTERVAL
        self._told = False

    def offer(self, places: Positions) -> None:
        """Commit every few seconds, without waiting."""
        if time.monotonic() >= self._due:
            self._due = time.monotonic() + _INTERVAL
            self._send(places)

    def close(self, places: Positions) -> None:
        self._send(places)
        self._consumer.close()

    def _send(self, places: Positions) -> None:
        self._consumer.poll(0)  # Serves the callbacks. It is assigned nothing to read.
        if places:
            offsets = [partition.at(place.offset) for partition, place in places.items()]
            self._consumer.commit(offsets=offsets, asynchronous=True)

    def _committed(self, error: KafkaError | None, _: object) -> None:
        if error and not self._told:
            self._told = True
            _log.info('Cannot commit to the group "%s", which only lag tools need.', self._group)
