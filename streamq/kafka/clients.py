"""Builds librdkafka clients from the config, and removes secrets from their errors and logs."""

import logging
import re
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from confluent_kafka import Consumer, KafkaError, KafkaException, Message, Producer
from confluent_kafka.admin import AdminClient

from streamq.config.kafka import KafkaConfig
from streamq.errors import ConfigError
from streamq.kafka.login import LOGIN_DEFAULTS, open_login
from streamq.throttled_log import ThrottledLog

_Client = TypeVar("_Client")
_SECRET_PROPERTY = re.compile(
    r"password|secret|passphrase|key\.pem|jaas|oauthbearer\.config|token$"
)

_DEFAULTS = {"client.id": "streamq", "reconnect.backoff.max.ms": 2000}
_CONSUMER_DEFAULTS = {
    "isolation.level": "read_committed",
    # By default librdkafka stops fetching for a second whenever its prefetch queue fills, which
    # leaves a fast consumer with nothing to read.
    "fetch.queue.backoff.ms": 5,
    "fetch.wait.max.ms": 100,
}
_CONSUMER_OVERRIDES = {
    "enable.auto.commit": False,
    "enable.auto.offset.store": False,
    "enable.partition.eof": False,
    # Skipped offsets have to be counted, so `PartitionReader` resets offsets itself.
    "auto.offset.reset": "error",
}

_log = logging.getLogger(__name__)


class Clients:
    """Creates admin clients, consumers and producers, and logs their errors.

    Properties are applied in this order, and a later one wins:

    1. streamq's defaults, and the caller's `defaults`.
    2. The user's properties, from `[kafka]` in the config.
    3. streamq's overrides, and the caller's `overrides`. These are the few properties that exact
       counting depends on.
    """

    def __init__(self, config: KafkaConfig) -> None:
        self.config = config
        self.properties = {key: value.get_secret_value() for key, value in config.kafka.items()}
        if config.brokers:
            self.properties["bootstrap.servers"] = ",".join(config.brokers)
        if "bootstrap.servers" not in self.properties:
            raise ConfigError("no brokers to read from. Pass --brokers HOST:PORT.")
        self.group = self.properties.get("group.id", config.group)
        self._secrets = [
            v for key, v in self.properties.items() if v and _SECRET_PROPERTY.search(key)
        ]
        self._login = open_login(config, self.properties)
        self._throttled_log = ThrottledLog(_log)
        self.last_error: str | None = None
        self.connected = False
        """Whether a broker has answered yet. Until then, errors are kept in `last_error` and not
        logged, so that a failed start-up prints a single line."""

    def admin(self) -> AdminClient:
        return self._build(AdminClient, {}, {})

    def consumer(
        self, defaults: Mapping[str, Any] | None = None, overrides: Mapping[str, Any] | None = None
    ) -> Consumer:
        return self._build(
            Consumer,
            {**_CONSUMER_DEFAULTS, **(defaults or {})},
            {**_CONSUMER_OVERRIDES, "group.id": self.group, **(overrides or {})},
        )

    def producer(self, defaults: Mapping[str, Any], overrides: Mapping[str, Any]) -> Producer:
        return self._build(Producer, defaults, overrides)

    def describe(self, error: KafkaError | KafkaException) -> str:
        """Return the error's text, with secrets removed."""
        cause = error.args[0] if isinstance(error, KafkaException) else error
        return self._redact(cause.str() if isinstance(cause, KafkaError) else str(cause))

    def warn(self, error: KafkaError | KafkaException) -> None:
        """Remember the error and, once connected, log it. This is every client's `error_cb`."""
        cause = error.args[0] if isinstance(error, KafkaException) else error
        code = cause.code() if isinstance(cause, KafkaError) else None
        if code == KafkaError._ALL_BROKERS_DOWN and self.last_error:
            return  # Keep the previous error, which says why the brokers are down.
        self.last_error = self.describe(error)
        if self.connected:
            self._throttled_log.warning(code, "Kafka: %s", self.last_error)

    def on_delivery(self, error: KafkaError | None, message: Message) -> None:
        """Log a message that could not be delivered. This is a producer's delivery callback."""
        if error:
            topic = message.topic()
            self._throttled_log.warning(
                topic, "Cannot write to %s: %s", topic, self.describe(error)
            )

    def log(self, level: int, template: str, *arguments: object) -> None:
        """Receive a line of librdkafka's own log, through its `logger` property.

        Without the `debug` property that log only repeats the errors, so it is dropped.
        """
        if "debug" in self.properties:
            _log.info("librdkafka: %s", self._redact(template % arguments))

    def _redact(self, text: str) -> str:
        tokens = self._login.tokens if self._login else ()
        for secret in (*tokens, *self._secrets):
            text = text.replace(secret, "[secret]")
        return text

    def _build(
        self,
        client_class: Callable[[dict[str, Any]], _Client],
        defaults: Mapping[str, Any],
        overrides: Mapping[str, Any],
    ) -> _Client:
        common_overrides = {
            "allow.auto.create.topics": False,
            "error_cb": self.warn,
            "logger": self,
        }
        if self._login:
            defaults = {**LOGIN_DEFAULTS, **defaults}
            common_overrides["oauth_cb"] = self._login.oauth_cb
        try:
            return client_class(
                {**_DEFAULTS, **defaults, **self.properties, **common_overrides, **overrides}
            )
        except KafkaException as error:
            raise ConfigError(f"[kafka] in the config: {self.describe(error)}") from None
        except (TypeError, ValueError) as error:
            raise ConfigError(f"[kafka] in the config: {self._redact(str(error))}") from None
