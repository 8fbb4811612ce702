"""Settings for turning messages and files into events."""

import re
from datetime import UTC, datetime, tzinfo
from typing import Annotated, Literal, NamedTuple, Self
from urllib.parse import urlsplit
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BeforeValidator, Field, SecretStr, model_validator

from streamq.config.log_format import W3C_FIELDS, parse_log_format, parse_w3c_fields
from streamq.config.otlp import with_otlp_defaults
from streamq.config.section import CommaSeparated, Properties, Section, resolve_secret

_CONDITION = re.compile(r"\s*([^=!<>]*[^=!<>\s])\s*(!=|<=|>=|==?|<|>)\s*(.*?)\s*")
_KAFKA_FIELD = re.compile(r"kafka:(key|timestamp|header:.+)")
_FORMATS = ("auto", "json", "logfmt", "otlp", "alb", "elb", "haproxy")


class Condition(NamedTuple):
    """One condition of the setting `filter`, such as `status<500`."""

    field: str
    operator: str
    operand: str

    @staticmethod
    def parse(text: str) -> "Condition":
        match = _CONDITION.fullmatch(text)
        if not match:
            raise ValueError(f"{text!r} is not a condition; write it like type=Point or status<500")
        field, operator, operand = match.groups()
        if operator[0] in "<>" and not re.fullmatch(r"-?\d+(\.\d+)?|\d+(\.\d+)?[nuµm]?s", operand):
            raise ValueError(f"in {text!r}, {operator} needs a number on its right")
        return Condition(_check_field_name(field), "=" if operator == "==" else operator, operand)


def _check_condition(text: str) -> str:
    Condition.parse(text)
    return text


def _check_field_name(name: str) -> str:
    if not 0 < len(name) <= 256:
        raise ValueError("a field's name has 1 to 256 characters")
    if name.startswith("kafka:") and not _KAFKA_FIELD.fullmatch(name):
        raise ValueError(f"{name!r} should be kafka:key, kafka:timestamp or kafka:header:NAME")
    return name


def _deduplicate(names: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(names))


def _check_encoding(name: str) -> str:
    try:
        if name != "auto":
            "a".encode(name)
    except (LookupError, ValueError):
        raise ValueError(f"{name!r} is not an encoding; write it like cp1251 or utf-16") from None
    return name


def _check_format(name: str) -> str:
    if name not in _FORMATS:
        raise ValueError(
            f"should be one of {', '.join(_FORMATS)}. Tables and W3C logs need no setting, and a "
            "log of nginx or Apache needs log_format"
        )
    return name


def _check_log_format(text: str) -> str:
    if text.startswith(W3C_FIELDS):
        if not parse_w3c_fields(text):
            raise ValueError(f"{W3C_FIELDS} should be followed by the fields' names")
    elif text:
        parse_log_format(text)
    return text


def parse_time_zone(name: str) -> tzinfo:
    """Raises `ValueError` unless `name` is an IANA time zone or an offset from UTC."""
    try:
        if name == "UTC":
            return UTC
        return datetime.strptime(name, "%z").tzinfo or UTC if name[:1] in "+-" else ZoneInfo(name)
    except (LookupError, ValueError, OSError):
        raise ValueError(
            f"{name!r} is not a time zone; write it like America/New_York or +05:30"
        ) from None


def _check_time_zone(name: str) -> str:
    parse_time_zone(name)
    return name


def _check_registry_url(url: SecretStr) -> SecretStr:
    parts = urlsplit(url.get_secret_value())
    if url and (parts.scheme not in ("http", "https") or not parts.hostname):
        raise ValueError("should be a URL such as http://localhost:8081")
    return url


FieldName = Annotated[str, AfterValidator(_check_field_name)]
FieldNames = Annotated[tuple[FieldName, ...], CommaSeparated, AfterValidator(_deduplicate)]
Conditions = Annotated[tuple[Annotated[str, AfterValidator(_check_condition)], ...], CommaSeparated]


class InputConfig(Section):
    user: FieldName = "user_id"
    """The field that holds the user id."""
    value: FieldNames = Field(("value",), min_length=1)
    """The field that holds the value. If there are several, each is a metric of its own."""
    time: FieldName = "ts"
    """The field that holds the time."""
    arm: FieldName = "arm"
    """The field that holds the arm, or those of many experiments. A last `*` makes it a prefix."""
    experiment: FieldName = "experiment"
    """The field that holds the experiment."""
    metric: FieldName = "metric"
    """The field that holds the metric's name."""
    failure: Conditions = ()
    """An event that meets any of these, such as status>=500, is a failure."""
    host: FieldName | None = None
    """The field that holds the machine or pod that served the event."""
    build: FieldName | None = None
    """The field that holds the version. Without an arm, each build is an arm."""
    sample_weight: FieldName | None = None
    """The field that holds how many events a sampled one stands for."""
    no_user: bool = False
    """Declare that every event is independent."""
    segments: FieldNames = ()
    """Each value of these fields gets its own series, in addition to the overall series."""
    covariates: FieldNames = ()
    """Numeric fields to store with the values in the reservoirs."""
    salt: Annotated[SecretStr, BeforeValidator(resolve_secret)] = SecretStr("")
    """The secret that keys the hash of user ids."""
    filter: Conditions = ()
    """Keep only records that meet every condition, such as type=Point or status<500."""
    scale: float = Field(1.0, gt=0)
    """Multiply every value by this: 1000 turns seconds into milliseconds."""
    time_format: Annotated[str, Field(pattern=r"^(auto|s|ms|us|ns|excel|.*%.*)$")] = "auto"
    """An epoch unit (s, ms, us, ns), excel, or a pattern such as "%d/%m/%Y %H:%M"."""
    time_zone: Annotated[str, AfterValidator(_check_time_zone)] = "UTC"
    """The zone of times that name none: a name such as Europe/Paris, or an offset like +05:30."""
    format: Annotated[str, AfterValidator(_check_format)] = "auto"
    """The format of input that its content does not identify."""
    log_format: Annotated[str, AfterValidator(_check_log_format)] = ""
    """A text log's own format: nginx's log_format, Apache's LogFormat, or a W3C #Fields: line."""
    encoding: Annotated[str, AfterValidator(_check_encoding)] = "auto"
    """The encoding of text files, such as cp1251."""
    decimal: Literal["auto", "point", "comma"] = "auto"
    """The decimal mark in CSV files."""
    max_message_bytes: int = Field(4 * 2**20, ge=1)
    """Reject a message or line that is longer than this."""
    schema_registry: Annotated[
        SecretStr, BeforeValidator(resolve_secret), AfterValidator(_check_registry_url)
    ] = SecretStr("")
    """The URL of the Schema Registry, for Avro, Protobuf and JSON Schema messages."""
    schema_registry_options: Properties = Field(default_factory=dict)
    """Properties of the Schema Registry client, passed through."""

    @property
    def independent(self) -> bool:
        """Whether every counted event is. Those that one sampled event stands for are not."""
        return self.no_user and not self.sample_weight

    @model_validator(mode="before")
    @classmethod
    def _apply_format(cls, given: object) -> object:
        if isinstance(given, dict) and given.get("otlp_listen"):
            given = {"format": "otlp"} | given
        if isinstance(given, dict) and given.get("format") == "otlp":
            return with_otlp_defaults(given, cls.model_fields)
        return given

    @model_validator(mode="after")
    def _check_one_format(self) -> Self:
        if self.log_format and self.format != "auto":
            raise ValueError("set either format or log_format, not both")
        return self
