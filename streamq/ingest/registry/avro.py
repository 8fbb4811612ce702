"""Parses an Avro schema, and converts its records to JSON."""

import base64
import io
import json
from collections.abc import Mapping
from datetime import date
from typing import Any

import fastavro
from fastavro import _read_py

from streamq._kernels.avro_walk import walk_avro
from streamq.ingest.registry.avro_nodes import AvroCompiler
from streamq.ingest.registry.avro_schema import lenient_schema
from streamq.ingest.registry.nodes import FieldPaths, Node


class AvroSchema:
    """The schema `text`, which may use the named types in `imports`."""

    walk = staticmethod(walk_avro)

    def __init__(self, text: str, imports: Mapping[str, str]) -> None:
        self._named: dict[str, Any] = {}
        for imported in imports.values():
            fastavro.parse_schema(lenient_schema(json.loads(imported)), self._named)
        self._schema = fastavro.parse_schema(lenient_schema(json.loads(text)), self._named)
        # Deeply nested records crash the compiled reader, so recursive schemas get the Python one.
        is_recursive = _is_recursive(self._schema, self._named, ())
        self._read = (_read_py if is_recursive else fastavro).schemaless_reader

    def compile(self, paths: FieldPaths) -> Node:
        return AvroCompiler(self._named, paths).root(self._schema)

    def to_json(self, body: bytes) -> bytes:
        stream = io.BytesIO(body)
        record = self._read(stream, self._schema, None, handle_unicode_errors="surrogateescape")
        if stream.tell() != len(body):
            raise ValueError("the message is longer than its record")
        return to_json(record)


def _json_default(value: object) -> str:
    if isinstance(value, bytes):
        return base64.b64encode(value).decode()
    return value.isoformat() if isinstance(value, date) else str(value)


_ENCODER = json.JSONEncoder(default=_json_default, separators=(",", ":"), check_circular=False)


def to_json(record: object) -> bytes:
    """Encode `record`, with bytes as base64, times as ISO 8601, and decimals and UUIDs as text."""
    return _ENCODER.encode(record).encode()


def _is_recursive(schema: Any, named: Mapping[str, Any], enclosing: tuple[str, ...]) -> bool:
    """Return whether `schema` refers to itself or to one of the `enclosing` record types.

    Raises `ValueError` for an array whose items take no bytes, such as nulls, because a message of
    a few bytes could then ask for billions of items.
    """
    if isinstance(schema, str):
        return schema in enclosing or (
            schema in named and _is_recursive(named[schema], named, enclosing)
        )
    if isinstance(schema, list):
        parts = schema
    elif "fields" in schema:
        parts, enclosing = (
            [field["type"] for field in schema["fields"]],
            (*enclosing, schema["name"]),
        )
    else:
        parts = [schema[key] for key in ("items", "values") if key in schema]
    recursive = [_is_recursive(part, named, enclosing) for part in parts]
    if "items" in schema and not recursive[0] and _takes_no_bytes(schema["items"], named):
        raise ValueError("an array's items take no bytes")
    return any(recursive)


def _takes_no_bytes(schema: Any, named: Mapping[str, Any]) -> bool:
    if isinstance(schema, str):
        return schema == "null" or (schema in named and _takes_no_bytes(named[schema], named))
    if isinstance(schema, list):
        return False
    if "fields" in schema:
        return all(_takes_no_bytes(field["type"], named) for field in schema["fields"])
    return bool(schema["type"] == "null" or schema.get("size") == 0)
