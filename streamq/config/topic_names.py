"""The names of Kafka's topics and groups, and patterns for topics."""

import re
from typing import Annotated

from pydantic import AfterValidator


def is_pattern(topic: str) -> bool:
    """As in librdkafka, a topic that starts with `^` is a regular expression."""
    return topic.startswith("^")


def _check_name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9._-]{1,249}", name) or name in (".", ".."):
        advice = "; start a pattern with ^" if "*" in name else ""
        raise ValueError(
            f"{name!r} is not a Kafka name; use letters, digits, '.', '_' and '-'{advice}"
        )
    return name


def _check_name_or_pattern(topic: str) -> str:
    if not is_pattern(topic):
        return _check_name(topic)
    try:
        re.compile(topic)
    except re.error as error:
        raise ValueError(f"{topic!r} is not a regular expression: {error}") from None
    return topic


KafkaName = Annotated[str, AfterValidator(_check_name)]
TopicOrPattern = Annotated[str, AfterValidator(_check_name_or_pattern)]
