"""Settings for reading from Kafka."""

import re
from typing import Annotated

from pydantic import AfterValidator, Field

from streamq.config.section import CommaSeparated, Duration, Properties, Section


def _check_name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9._-]{1,249}", name) or name in (".", ".."):
        raise ValueError(f"{name!r} is not a Kafka name; use letters, digits, '.', '_' and '-'")
    return name


KafkaName = Annotated[str, AfterValidator(_check_name)]


class KafkaConfig(Section):
    brokers: Annotated[tuple[str, ...], CommaSeparated] = ()
    topic: Annotated[tuple[KafkaName, ...], CommaSeparated] = ()
    group: KafkaName = "streamq"
    kafka: Properties = Field(default_factory=dict)
    """librdkafka properties, passed through."""
    connect_timeout: Duration = 10.0
    """How long to wait for the brokers at start-up. In a later outage, streamq keeps waiting."""
    max_lag: Duration = 60.0
    """A report gives no verdicts if the consumer is further behind than this."""
    dead_letter_topic: KafkaName | None = None
    cluster: bool = False
    shards: int = Field(8, ge=1, le=1024)
    """The number of partitions with which a cluster creates its internal topics."""
