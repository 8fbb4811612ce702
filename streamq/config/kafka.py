"""Settings for reading from Kafka."""

import re
from pathlib import Path
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from streamq.config.section import CommaSeparated, Duration, Properties, Section
from streamq.config.topic_names import KafkaName, TopicOrPattern


def _check_region(region: str) -> str:
    if not re.fullmatch(r"[a-z]+(-[a-z]+)+-\d+", region):
        raise ValueError(f"{region!r} is not an AWS region; write it like eu-west-1")
    return region


def _check_command(arguments: tuple[str, ...]) -> tuple[str, ...]:
    # A program's path may have a space in it, but not before its first slash or before a flag.
    whole_line = arguments and re.match(r"[^/]* |.* -", arguments[0])
    if whole_line or any("\0" in argument for argument in arguments):
        raise ValueError('no shell runs it, so write it as a list, like ["program", "argument"]')
    return arguments


class KafkaConfig(Section):
    brokers: Annotated[tuple[str, ...], CommaSeparated] = ()
    topic: Annotated[tuple[TopicOrPattern, ...], CommaSeparated] = ()
    group: KafkaName = "streamq"
    kafka: Properties = Field(default_factory=dict)
    """librdkafka properties, passed through."""
    kafka_aws_region: Annotated[str, AfterValidator(_check_region)] | None = None
    """The region of an Amazon MSK cluster. Setting it turns the IAM login on."""
    kafka_token_file: Path | None = None
    """A file with an OAuth token, which is read again at each refresh."""
    kafka_token_command: Annotated[
        tuple[str, ...], CommaSeparated, AfterValidator(_check_command)
    ] = ()
    """A program that prints an OAuth token, and its arguments."""
    connect_timeout: Duration = 10.0
    """How long to wait for the brokers at start-up. In a later outage, streamq keeps waiting."""
    max_lag: Duration = 60.0
    """A report gives no verdicts if the consumer is further behind than this."""
    dead_letter_topic: KafkaName | None = None
    cluster: bool = False
    shards: int = Field(8, ge=1, le=1024)
    """The number of partitions with which a cluster creates its internal topics."""

    @model_validator(mode="after")
    def _check_one_login(self) -> Self:
        logins = "kafka_aws_region", "kafka_token_file", "kafka_token_command"
        if len(given := [key for key in logins if getattr(self, key)]) > 1:
            raise ValueError(f"{' and '.join(given)} are different logins; keep only one")
        return self
