"""Detects a client that has permanently lost its brokers, so that its owner can replace it.

librdkafka 2.16 forgets every broker that a metadata response leaves out, and a broker that is
starting or stopping can answer with an empty list. The client then has no broker left to ask. It
raises no error, and behaves just as it does on an idle topic.
"""

import logging
import time

from confluent_kafka import Consumer, KafkaError, KafkaException, Producer

from streamq.kafka.watermarks import WatermarkPoller

_CHECK_SECONDS, _REQUEST_TIMEOUT = 5.0, 1.0
# One failure is not enough: just after an outage, a healthy client may not have reconnected yet.
_FAILURES_UNTIL_LOST = 2

_log = logging.getLogger(__name__)


class ConnectionWatchdog:
    """Checks every few seconds that a client can still fetch metadata.

    It checks only when fresh watermarks show that the brokers are up, so during an outage it sends
    no requests and replaces no clients.
    """

    def __init__(self, poller: WatermarkPoller) -> None:
        self._poller = poller
        self.reset()

    def reset(self) -> None:
        """Put off the next check and forget failures. Call it when the client has just worked."""
        self._next_check_at = time.monotonic() + _CHECK_SECONDS
        self._failures = 0

    def is_client_lost(self, client: Consumer | Producer) -> bool:
        """Check `client` if a check is due, and return whether it should be replaced."""
        if self._poller.latest.requested_at < self._next_check_at:
            return False
        self._failures = 0 if self._can_reach_broker(client) else self._failures + 1
        self._next_check_at = time.monotonic() + _CHECK_SECONDS
        if self._failures < _FAILURES_UNTIL_LOST:
            return False
        self._failures = 0
        _log.warning("A Kafka client cannot reach brokers that are up. Replacing it.")
        return True

    def _can_reach_broker(self, client: Consumer | Producer) -> bool:
        try:
            client.list_topics(self._poller.topics[0], _REQUEST_TIMEOUT)
        except KafkaException as error:
            # A lost client gets a transport error. A broker that is merely slow gives a timeout.
            return bool(error.args[0].code() != KafkaError._TRANSPORT)
        return True
