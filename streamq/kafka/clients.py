"""Builds librdkafka clients from the config, and keeps secrets out of what they say."""

import logging
import re
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from confluent_kafka import Consumer, KafkaError, KafkaException, Message, Producer
from confluent_kafka.admin import AdminClient

from streamq.config.kafka import KafkaConfig
from streamq.errors import ConfigError
from streamq.throttled_log import ThrottledLog

_Client = TypeVar("_Client")
_SECRET = re.compile(r"password|secret|passphrase|key\.pem|jaas|oauthbearer\.config|token$")

_DEFAULTS = {"client.id": "streamq", "reconnect.backoff.max.ms": 2000}
_CONSUMER_DEFAULTS = {
    "isolation.level": "read_committed",
    # The default sleeps for a second whenever the prefetch queue fills, which starves a fast poll.
    "fetch.queue.backoff.ms": 5,
    "fetch.wait.max.ms": 100,
}
_CONSUMER_FIXED = {
    "enable.auto.commit": False,
    "enable.auto.offset.store": False,
    "enable.partition.eof": False,
    "auto.offset.reset": "error",  # A gap has to be counted, so the reader does its own resets.
}

_log = logging.getLogger(__name__)


class Clients:
    """The user's properties beat the defaults, but not the few that exact counting rests on."""

    def __init__(self, config: KafkaConfig) -> None:
        self.config = config
        self.properties = {key: value.get_secret_value() for key, value in config.kafka.items()}
        if config.brokers:
            self.properties["bootstrap.servers"] = ",".join(config.brokers)
        if "bootstrap.servers" not in self.properties:
            raise ConfigError("no brokers to read from. Pass --brokers HOST:PORT.")
        if config.cluster:
            # After a re-bootstrap, librdkafka 2.16 can leave transactions hanging for good.
            self.properties.setdefault("metadata.recovery.strategy", "none")
        self.group = self.properties.get("group.id", config.group)
        self._secrets = [v for key, v in self.properties.items() if v and _SECRET.search(key)]
        self._throttled = ThrottledLog(_log)
        self.last_error: str | None = None
        self.connected = False
        """Until this is set, errors are only remembered, for the one line that ends a start-up."""

    def admin(self) -> AdminClient:
        return self._build(AdminClient, {}, {})

    def consumer(
        self, defaults: Mapping[str, Any] | None = None, fixed: Mapping[str, Any] | None = None
    ) -> Consumer:
        return self._build(
            Consumer,
            {**_CONSUMER_DEFAULTS, **(defaults or {})},
            {**_CONSUMER_FIXED, "group.id": self.group, **(fixed or {})},
        )

    def producer(self, defaults: Mapping[str, Any], fixed: Mapping[str, Any]) -> Producer:
        return self._build(Producer, defaults, fixed)

    def describe(self, error: KafkaError | KafkaException) -> str:
        """An error's text, without secrets."""
        cause = error.args[0] if isinstance(error, KafkaException) else error
        return self._redact(cause.str() if isinstance(cause, KafkaError) else str(cause))

    def warn(self, error: KafkaError | KafkaException) -> None:
        cause = error.args[0] if isinstance(error, KafkaException) else error
        code = cause.code() if isinstance(cause, KafkaError) else None
        if code == KafkaError._ALL_BROKERS_DOWN and self.last_error:
            return  # The error before this one says why.
        self.last_error = self.describe(error)
        if self.connected:
            self._throttled.warning(code, "Kafka: %s", self.last_error)

    def delivered(self, error: KafkaError | None, message: Message) -> None:
        """A producer's delivery callback."""
        if error:
            topic = message.topic()
            self._throttled.warning(topic, "Cannot write to %s: %s", topic, self.describe(error))

    def log(self, level: int, template: str, *arguments: object) -> None:
        """Receives librdkafka's own log, which repeats its errors unless `debug` is set."""
        if "debug" in self.properties:
            _log.info("librdkafka: %s", self._redact(template % arguments))

    def _redact(self, text: str) -> str:
        for secret in self._secrets:
            text = text.replace(secret, "[secret]")
        return text

    def _build(
        self,
        kind: Callable[[dict[str, Any]], _Client],
        defaults: Mapping[str, Any],
        fixed: Mapping[str, Any],
    ) -> _Client:
        always = {"allow.auto.create.topics": False, "error_cb": self.warn, "logger": self}
        try:
            return kind({**_DEFAULTS, **defaults, **self.properties, **always, **fixed})
        except KafkaException as error:
            raise ConfigError(f"[kafka] in the config: {self.describe(error)}") from None
        except (TypeError, ValueError) as error:
            raise ConfigError(f"[kafka] in the config: {self._redact(str(error))}") from None
