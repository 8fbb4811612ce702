"""Converts messages in Confluent's wire format to JSON, using the schema each was written with."""

import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from confluent_kafka.schema_registry import Schema, SchemaRegistryClient, SchemaRegistryError

from streamq._kernels.constants import RejectCodes
from streamq.config.input import InputConfig
from streamq.errors import ConfigError
from streamq.ingest.decoded import TemporaryError
from streamq.ingest.messages import schema_id_size
from streamq.ingest.reasons import CODE
from streamq.ingest.registry.avro import avro_converter
from streamq.ingest.registry.protobuf import is_proto_source, protobuf_converter

Converter = Callable[[bytes], bytes]

_NOT_REGISTERED = (40401, 40402, 40403)
_GUID_MAGIC = b"\1"
_UNUSED_ID = 2**31 - 1
# The client does not retry, because the source does, and it stays responsive between attempts.
_CLIENT_DEFAULTS = {"timeout": 5, "max.retries": 0}


class _UnknownSchemaError(Exception):
    pass


class _NoGuidsError(Exception):
    """The registry works, but has no lookup by GUID."""


class RegistryReader:
    """Fetches schemas from the Schema Registry, and caches a converter for each."""

    id_header = "__value_schema_id"

    def __init__(self, config: InputConfig) -> None:
        url = config.schema_registry.get_secret_value()
        self._max_bytes = config.max_message_bytes
        self._converters: dict[bytes, Converter | str] = {}
        """For each schema id, its converter or else the reason to reject its messages."""
        self._has_guids = False
        options = {
            key: _client_option(key, value.get_secret_value())
            for key, value in config.schema_registry_options.items()
        }
        try:
            self._client = SchemaRegistryClient({**_CLIENT_DEFAULTS, **options, "url": url})
        except (ValueError, TypeError, OSError) as error:
            raise ConfigError(f"schema_registry_options: {str(error).rstrip('.')}.") from None

    def to_json(
        self,
        values: Sequence[bytes | None],
        id_headers: Sequence[bytes | None],
        reject_codes: RejectCodes,
    ) -> list[bytes | None]:
        """Return `values`, with each message that has a schema id converted to JSON.

        Sets the reject code of each message that cannot be converted. Raises `TemporaryError` if
        the registry is unavailable.
        """
        converted = list(values)
        # Unknown ids are remembered for this batch only, because they may be registered later.
        unknown: set[bytes] = set()
        for row, (value, header) in enumerate(zip(values, id_headers, strict=True)):
            if value is None or len(value) > self._max_bytes:
                continue
            schema_id, body = _split_schema_id(value, header)
            if not schema_id:
                continue
            if isinstance(convert := self._converter(schema_id, unknown), str):
                reject_codes[row] = CODE[convert]
                continue
            try:
                converted[row] = convert(body)
            except RecursionError:
                reject_codes[row] = CODE["too_deep"]
            except Exception:  # The parsers raise errors of many types on damaged bytes.
                reject_codes[row] = CODE["malformed"]
        return converted

    def _converter(self, schema_id: bytes, unknown: set[bytes]) -> Converter | str:
        """`unknown` holds the ids not to ask for again. A magic byte stands for all of its ids."""
        if schema_id not in self._converters and unknown.isdisjoint((schema_id, schema_id[:1])):
            try:
                self._converters[schema_id] = self._build_converter(schema_id)
            except _UnknownSchemaError:
                unknown.add(schema_id)
            except _NoGuidsError:
                unknown.add(_GUID_MAGIC)
        return self._converters.get(schema_id, "unknown_schema")

    def _build_converter(self, schema_id: bytes) -> Converter | str:
        """Fetch a schema and build its converter. If it is unusable, return the reason."""
        with _registry_errors():
            schema, schema_format = self._fetch_schema(schema_id, None), None
            if schema.schema_type == "PROTOBUF":
                self._client.clear_caches()  # type: ignore[no-untyped-call]
                schema, schema_format = self._fetch_schema(schema_id, "serialized"), "serialized"
            if schema.schema_type == "JSON":
                return bytes
            imports: dict[str, str] = {}
            self._collect_imports(schema, schema_format, imports, set())
        text = schema.schema_str or ""
        if schema_format and any(map(is_proto_source, [text, *imports.values()])):
            return "protobuf_as_text"
        build = protobuf_converter if schema_format else avro_converter
        try:
            return build(text, imports)
        except Exception:  # The parsers raise errors of many types on an unusable schema.
            return "unknown_schema"

    def _fetch_schema(self, schema_id: bytes, schema_format: str | None) -> Schema:
        if not schema_id.startswith(_GUID_MAGIC):
            if (number := int.from_bytes(schema_id[1:], signed=True)) < 0:
                raise _UnknownSchemaError
            return self._require_text(self._client.get_schema(number, fmt=schema_format))
        guid = str(uuid.UUID(bytes=schema_id[1:]))
        # A plain 404 comes from a registry without GUIDs, but also from a wrong URL or a proxy in
        # an outage. Believe it only if it comes both before and after a lookup by id that works.
        for _ in range(2):
            try:
                schema = self._require_text(self._client.get_schema_by_guid(guid, schema_format))
            except SchemaRegistryError as error:
                plain_404 = error.http_status_code == 404 and not _is_not_registered(error)
                if self._has_guids or not plain_404:
                    raise
                self._require_lookup_by_id()
            else:
                self._has_guids = True
                return schema
        raise _NoGuidsError

    def _require_lookup_by_id(self) -> None:
        """Raise unless a lookup by id gets an answer that only a registry would give."""
        try:
            self._require_text(self._client.get_schema(_UNUSED_ID))
        except SchemaRegistryError as error:
            if not _is_not_registered(error):
                raise

    def _require_text(self, schema: Schema) -> Schema:
        if schema.schema_str is None:
            self._client.clear_caches()  # type: ignore[no-untyped-call]
            raise TemporaryError(
                "the Schema Registry answered with no schema. Check schema_registry."
            )
        return schema

    def _collect_imports(
        self, schema: Schema, schema_format: str | None, imports: dict[str, str], visited: set[str]
    ) -> None:
        """Fill `imports` with the schemas that `schema` refers to, each after its dependencies."""
        for reference in schema.references or ():
            if (name := str(reference.name)) not in visited:
                visited.add(name)
                subject, version = str(reference.subject), reference.version or -1
                other = self._client.get_version(
                    subject, version, deleted=True, fmt=schema_format
                ).schema
                self._collect_imports(other, schema_format, imports, visited)
                imports[name] = other.schema_str or ""


def _client_option(key: str, text: str) -> object:
    """Convert an option that is a count or a duration to a number, as the client requires."""
    numeric = key.startswith(("timeout", "cache.", "max.retries", "retries."))
    return float(text) if numeric and text.replace(".", "", 1).isdecimal() else text


def _split_schema_id(value: bytes, prefix: bytes | None) -> tuple[bytes, bytes]:
    """Return the magic byte and schema id (empty if there is none), and the message body.

    An id in the message's headers takes precedence over a prefix of the value.
    """
    if prefix:
        value = prefix + value if schema_id_size(prefix) else value
    size = schema_id_size(value)
    return value[:size], value[size:]


def _is_not_registered(error: SchemaRegistryError) -> bool:
    return error.error_code in _NOT_REGISTERED


@contextmanager
def _registry_errors() -> Iterator[None]:
    """Classify the errors of a request to the registry.

    A message is rejected only if the registry itself answers that the schema does not exist. Every
    other failure becomes a `TemporaryError`.
    """
    try:
        yield
    except (_UnknownSchemaError, _NoGuidsError, TemporaryError):
        raise
    except SchemaRegistryError as error:
        if _is_not_registered(error):
            raise _UnknownSchemaError from None
        refused = error.http_status_code in (401, 403)
        advice = "its credentials" if refused else "its health, and schema_registry"
        problem = f"the Schema Registry answered HTTP {error.http_status_code}. Check {advice}."
        raise TemporaryError(problem) from None
    except Exception as error:  # Show only its type, because its text may contain a password.
        problem = f"cannot reach the Schema Registry ({type(error).__name__})."
        raise TemporaryError(f"{problem} Check schema_registry.") from None
