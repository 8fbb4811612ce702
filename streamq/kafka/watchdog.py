"""Finds a client that has lost its brokers for good, so that its owner can replace it.

librdkafka 2.16 forgets every broker that a metadata response leaves out, and a broker that is
starting or stopping can answer with none. The client then has nobody left to ask. It raises no
error, and looks just as it does on an idle topic.
"""

import logging
import time

from confluent_kafka import Consumer, KafkaError, KafkaException, Producer

from streamq.kafka.watermarks import WatermarkPoller

_PERIOD, _TIMEOUT = 5.0, 1.0
_STRIKES = 2  # Just after an outage, a sound client may not have reconnected yet.

_log = logging.getLogger(__name__)


class ConnectionWatchdog:
    """Asks only when a new survey shows that the brokers are up, so an outage costs nothing."""

    def __init__(self, surveyor: WatermarkPoller) -> None:
        self._surveyor = surveyor
        self.reset()

    def reset(self) -> None:
        """For a client that has just shown that it works."""
        self._due = time.monotonic() + _PERIOD
        self._strikes = 0

    def finds_lost(self, client: Consumer | Producer) -> bool:
        if self._surveyor.latest.time < self._due:
            return False
        self._strikes = 0 if self._has_broker(client) else self._strikes + 1
        self._due = time.monotonic() + _PERIOD
        if self._strikes < _STRIKES:
            return False
        self._strikes = 0
        _log.warning("A Kafka client cannot reach brokers that are up. Replacing it.")
        return True

    def _has_broker(self, client: Consumer | Producer) -> bool:
        try:
            client.list_topics(self._surveyor.topics[0], _TIMEOUT)
        except KafkaException as error:  # A broker that is only slow gives a timeout instead.
            return bool(error.args[0].code() != KafkaError._TRANSPORT)
        return True
