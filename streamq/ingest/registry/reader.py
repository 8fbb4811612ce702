"""Messages in Confluent's wire format to JSON, each by the schema that it was written with."""

import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from confluent_kafka.schema_registry import Schema, SchemaRegistryClient, SchemaRegistryError

from streamq._kernels.constants import RejectCodes
from streamq.config.input import InputConfig
from streamq.errors import ConfigError
from streamq.ingest.decoded import TemporaryError
from streamq.ingest.messages import Headers, schema_id_size
from streamq.ingest.reasons import CODE
from streamq.ingest.registry.avro import avro_converter
from streamq.ingest.registry.protobuf import protobuf_converter

Converter = Callable[[bytes], bytes]

_ID_HEADER = "__value_schema_id"
_NOT_REGISTERED = (40401, 40402, 40403)
_DEFAULTS = {"timeout": 5, "max.retries": 0}  # The source retries, and stays responsive meanwhile.


class _UnknownSchemaError(Exception):
    pass


class RegistryReader:
    def __init__(self, config: InputConfig) -> None:
        url = config.schema_registry.get_secret_value()
        self._max_bytes = config.max_message_bytes
        self._converters: dict[bytes, Converter | None] = {}
        options = {
            key: _typed(key, value.get_secret_value())
            for key, value in config.schema_registry_options.items()
        }
        try:
            self._client = SchemaRegistryClient({**_DEFAULTS, **options, "url": url})
        except (ValueError, TypeError, OSError) as error:
            raise ConfigError(f"schema_registry_options: {str(error).rstrip('.')}.") from None

    def to_json(
        self, values: Sequence[bytes | None], headers: Sequence[Headers], verdicts: RejectCodes
    ) -> list[bytes | None]:
        """The messages with each framed one as JSON. Sets the verdict of those that fail."""
        converted = list(values)
        unknown: set[bytes] = set()  # Forgotten after the batch: a schema may yet be registered.
        for row, (value, header) in enumerate(zip(values, headers, strict=True)):
            if value is None or len(value) > self._max_bytes:
                continue
            schema_id, body = _unframe(value, header)
            if not schema_id:
                continue
            if (convert := self._converter(schema_id, unknown)) is None:
                verdicts[row] = CODE["unknown_schema"]
                continue
            try:
                converted[row] = convert(body)
            except RecursionError:
                verdicts[row] = CODE["too_deep"]
            except Exception:  # The parsers raise errors of many types on damaged bytes.
                verdicts[row] = CODE["malformed"]
        return converted

    def _converter(self, schema_id: bytes, unknown: set[bytes]) -> Converter | None:
        if schema_id not in self._converters and schema_id not in unknown:
            try:
                self._converters[schema_id] = self._load(schema_id)
            except _UnknownSchemaError:
                unknown.add(schema_id)
        return self._converters.get(schema_id)

    def _load(self, schema_id: bytes) -> Converter | None:
        with _asking():
            schema, form = self._fetch(schema_id, None), None
            if schema.schema_type == "PROTOBUF":
                self._client.clear_caches()  # type: ignore[no-untyped-call]
                schema, form = self._fetch(schema_id, "serialized"), "serialized"
            if schema.schema_type == "JSON":
                return bytes
            imports: dict[str, str] = {}
            self._gather(schema, form, imports, set())
        build = protobuf_converter if form else avro_converter
        try:
            return build(schema.schema_str or "", imports)
        except Exception:  # Likewise for a schema that they cannot use.
            return None

    def _fetch(self, schema_id: bytes, form: str | None) -> Schema:
        if schema_id[0]:
            return self._client.get_schema_by_guid(str(uuid.UUID(bytes=schema_id[1:])), fmt=form)
        if (number := int.from_bytes(schema_id[1:], signed=True)) < 0:
            raise _UnknownSchemaError
        return self._client.get_schema(number, fmt=form)

    def _gather(
        self, schema: Schema, form: str | None, imports: dict[str, str], visited: set[str]
    ) -> None:
        """Add the schemas that `schema` refers to, each after those that it needs."""
        for reference in schema.references or ():
            if (name := str(reference.name)) not in visited:
                visited.add(name)
                subject, version = str(reference.subject), reference.version or -1
                other = self._client.get_version(subject, version, deleted=True, fmt=form).schema
                self._gather(other, form, imports, visited)
                imports[name] = other.schema_str or ""


def _typed(key: str, text: str) -> object:
    """The client wants its counts and durations as numbers."""
    numeric = key.startswith(("timeout", "cache.", "max.retries", "retries."))
    return float(text) if numeric and text.replace(".", "", 1).isdecimal() else text


def _unframe(value: bytes, headers: Headers) -> tuple[bytes, bytes]:
    """The magic byte with the schema's id, or nothing, and what follows them."""
    if headers and (prefix := dict(headers).get(_ID_HEADER)):
        value = prefix + value if schema_id_size(prefix) else value
    size = schema_id_size(value)
    return value[:size], value[size:]


@contextmanager
def _asking() -> Iterator[None]:
    """Only the registry's own word that a schema does not exist is held against a message."""
    try:
        yield
    except _UnknownSchemaError:
        raise
    except SchemaRegistryError as error:
        if error.error_code in _NOT_REGISTERED:
            raise _UnknownSchemaError from None
        refused = error.http_status_code in (401, 403)
        advice = "its credentials" if refused else "its health, and schema_registry"
        problem = f"the Schema Registry answered HTTP {error.http_status_code}. Check {advice}."
        raise TemporaryError(problem) from None
    except Exception as error:  # Only its type is shown, as its text may hold a password.
        problem = f"cannot reach the Schema Registry ({type(error).__name__})."
        raise TemporaryError(f"{problem} Check schema_registry.") from None
