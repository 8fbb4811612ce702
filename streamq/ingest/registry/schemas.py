"""Fetches the schema that each message was written with from the Schema Registry."""

import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from confluent_kafka.schema_registry import Schema, SchemaRegistryClient, SchemaRegistryError

from streamq.config.input import InputConfig
from streamq.errors import ConfigError
from streamq.ingest.decoded import TemporaryError
from streamq.ingest.registry.avro import AvroSchema
from streamq.ingest.registry.protobuf import ProtobufSchema, is_proto_source

BinarySchema = AvroSchema | ProtobufSchema
Lookup = BinarySchema | str | None
"""What a schema id stands for: a schema, the reason to reject its messages, or None for JSON."""

_NOT_REGISTERED = (40401, 40402, 40403)
_GUID_MAGIC = b"\1"
_NO_ROUTE = 400, 404, 405, 501
_UNUSED_ID = 2**31 - 1
# The client does not retry, because the source does, and it stays responsive between attempts.
_CLIENT_DEFAULTS = {"timeout": 5, "max.retries": 0}


class _UnknownSchemaError(Exception):
    pass


class _NoGuidsError(Exception):
    """The registry works, but has no lookup by GUID."""


class SchemaCache:
    """Fetches schemas from the Schema Registry, and keeps them parsed."""

    def __init__(self, config: InputConfig) -> None:
        url = config.schema_registry.get_secret_value()
        self._schemas: dict[bytes, Lookup] = {b"": None}
        self._has_guids = False
        options = {
            key: _client_option(key, value.get_secret_value())
            for key, value in config.schema_registry_options.items()
        }
        try:
            self._client = SchemaRegistryClient({**_CLIENT_DEFAULTS, **options, "url": url})
        except (ValueError, TypeError, OSError) as error:
            raise ConfigError(f"schema_registry_options: {str(error).rstrip('.')}.") from None

    def get(self, schema_ids: Sequence[bytes]) -> list[Lookup]:
        """Look up the ids of a batch. Each starts with its magic byte, or is empty for no schema.

        Raises `TemporaryError` if the registry is unavailable.
        """
        # Unknown ids are remembered for this batch only, because they may be registered later.
        unknown: set[bytes] = set()
        return [self._look_up(schema_id, unknown) for schema_id in schema_ids]

    def _look_up(self, schema_id: bytes, unknown: set[bytes]) -> Lookup:
        """`unknown` holds the ids not to ask for again. A magic byte stands for all of its ids."""
        if schema_id not in self._schemas and unknown.isdisjoint((schema_id, schema_id[:1])):
            try:
                self._schemas[schema_id] = self._load(schema_id)
            except _UnknownSchemaError:
                unknown.add(schema_id)
            except _NoGuidsError:
                unknown.add(_GUID_MAGIC)
        return self._schemas.get(schema_id, "unknown_schema")

    def _load(self, schema_id: bytes) -> Lookup:
        """Fetch a schema and parse it. If it is unusable, return the reason."""
        with _registry_errors():
            schema, schema_format = self._fetch_schema(schema_id, None), None
            if schema.schema_type == "PROTOBUF":
                self._client.clear_caches()  # type: ignore[no-untyped-call]
                schema, schema_format = self._fetch_schema(schema_id, "serialized"), "serialized"
            if schema.schema_type == "JSON":
                return None
            imports: dict[str, str] = {}
            self._collect_imports(schema, schema_format, imports, set())
        text = schema.schema_str or ""
        if schema_format and any(map(is_proto_source, [text, *imports.values()])):
            return "protobuf_as_text"
        parse = ProtobufSchema if schema_format else AvroSchema
        try:
            return parse(text, imports)
        except Exception:  # The parsers raise errors of many types on an unusable schema.
            return "unknown_schema"

    def _fetch_schema(self, schema_id: bytes, schema_format: str | None) -> Schema:
        if not schema_id.startswith(_GUID_MAGIC):
            if (number := int.from_bytes(schema_id[1:], signed=True)) < 0:
                raise _UnknownSchemaError
            return self._require_text(self._client.get_schema(number, fmt=schema_format))
        guid = str(uuid.UUID(bytes=schema_id[1:]))
        # These statuses come from a registry without GUIDs, but also from a wrong URL or a proxy in
        # an outage. Believe one only if it comes both before and after a lookup by id that works.
        for _ in range(2):
            try:
                schema = self._require_text(self._client.get_schema_by_guid(guid, schema_format))
            except SchemaRegistryError as error:
                no_route = error.http_status_code in _NO_ROUTE and not _is_not_registered(error)
                if self._has_guids or not no_route:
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
