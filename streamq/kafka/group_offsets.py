"""Commits a single process's offsets to its consumer group, so that lag tools can see them.

streamq itself never relies on these offsets.

The commits go through a separate consumer with short timeouts, because closing a consumer waits for
any commit that cannot get through. The admin client cannot be used instead: in librdkafka 2.16, its
requests to a group coordinator can abort the process when the broker goes away.
"""

import logging
import time

from confluent_kafka import KafkaError

from streamq.kafka.clients import Clients
from streamq.kafka.positions import Positions

_COMMIT_SECONDS = 5.0
_SHORT_TIMEOUTS = {
    "group.protocol": "classic",
    "session.timeout.ms": 2000,
    "socket.timeout.ms": 2000,
}

_log = logging.getLogger(__name__)


class GroupOffsets:
    """Commits offsets in the background, and logs only the first failure."""

    def __init__(self, clients: Clients) -> None:
        self._group = clients.group
        self._consumer = clients.consumer(
            overrides={**_SHORT_TIMEOUTS, "on_commit": self._on_commit}
        )
        self._next_commit_at = time.monotonic() + _COMMIT_SECONDS
        self._failure_logged = False

    def commit_if_due(self, positions: Positions) -> None:
        """Commit `positions` if the last commit was a few seconds ago. This does not block."""
        if time.monotonic() >= self._next_commit_at:
            self._next_commit_at = time.monotonic() + _COMMIT_SECONDS
            self._commit(positions)

    def close(self, positions: Positions) -> None:
        """Commit `positions` one last time, and close the consumer."""
        self._commit(positions)
        self._consumer.close()

    def _commit(self, positions: Positions) -> None:
        self._consumer.poll(0)  # Only serves callbacks: this consumer has no partitions assigned.
        if positions:
            offsets = [partition.at(position.offset) for partition, position in positions.items()]
            self._consumer.commit(offsets=offsets, asynchronous=True)

    def _on_commit(self, error: KafkaError | None, _: object) -> None:
        if error and not self._failure_logged:
            self._failure_logged = True
            _log.info('Cannot commit to the group "%s", which only lag tools need.', self._group)
