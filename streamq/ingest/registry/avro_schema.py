"""Rewrites an Avro schema so that only what decides a record's bytes can make reading it fail.

Registries accept defaults that do not fit their type, and producers write logical values that
Python cannot hold, such as the largest timestamp. fastavro refuses the whole record for either.
"""

from collections.abc import Callable
from decimal import Decimal
from typing import Any

from fastavro.read import LOGICAL_READERS

_LogicalReader = Callable[[Any, Any, Any], object]
_PREFIX = "streamq-"


def lenient_schema(schema: Any) -> Any:
    """Return `schema` without its defaults, and with logical types whose readers never fail.

    A record is read with the schema that wrote it, so no default is ever needed.
    """
    if isinstance(schema, list):
        return list(map(lenient_schema, schema))
    if not isinstance(schema, dict):
        return schema
    lenient = {key: value for key, value in schema.items() if key != "default"}
    for key in lenient.keys() & {"type", "fields", "items", "values"}:
        lenient[key] = lenient_schema(lenient[key])
    if "logicalType" in lenient:
        lenient["logicalType"] = f"{_PREFIX}{lenient['logicalType']}"
    return lenient


def logical_type(schema: Any) -> str | None:
    """Return the logical type of a lenient schema, if it is one that changes the value read."""
    name = schema.get("logicalType")
    return name.removeprefix(_PREFIX) if f"{schema['type']}-{name}" in LOGICAL_READERS else None


def _read_decimal(data: bytes, schema: Any, _: Any) -> Decimal:
    """Keep every digit. fastavro would round a value that exceeds the declared precision."""
    return Decimal(f"{int.from_bytes(data, signed=True)}E{-schema.get('scale', 0)}")


def _never_failing(read: _LogicalReader, logical_type: str) -> _LogicalReader:
    """Make `read` give text for a bad value, which cannot pass for a time or a number."""

    def read_or_describe(data: Any, writer_schema: Any, reader_schema: Any) -> object:
        try:
            return read(data, writer_schema, reader_schema)
        except Exception:  # Each logical type raises errors of its own.
            return data if isinstance(data, str) else f"invalid {logical_type} ({data!r})"

    return read_or_describe


def _register_readers() -> None:
    """Add our readers to fastavro's table, under names that no other user of it will meet."""
    for name, read in list(LOGICAL_READERS.items()):
        stored_type, _, logical_type = name.partition("-")
        LOGICAL_READERS[f"{stored_type}-{_PREFIX}{logical_type}"] = _never_failing(
            _read_decimal if logical_type == "decimal" else read, logical_type
        )


_register_readers()
