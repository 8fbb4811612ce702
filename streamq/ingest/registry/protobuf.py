"""Converts Protobuf messages to JSON, using the registry's descriptors and no generated code."""

import base64
import importlib
from collections.abc import Mapping
from typing import Any

from google.protobuf import descriptor_pb2, descriptor_pool, json_format, message_factory

from streamq._kernels.protobuf_walk import walk_protobuf
from streamq.ingest.registry.avro import to_json
from streamq.ingest.registry.nodes import FieldPaths, Node
from streamq.ingest.registry.protobuf_nodes import ProtobufCompiler

# Registers the files that a schema may import without a reference, such as google/type/*.
importlib.import_module("confluent_kafka.schema_registry.protobuf")


def is_proto_source(schema: str) -> bool:
    """Return whether `schema` is the text of a .proto file, by signs that base64 never has."""
    return " " in schema or ";" in schema


class ProtobufSchema:
    """A file of message types. `text` and `imports` are serialized file descriptors in base64."""

    walk = staticmethod(walk_protobuf)

    def __init__(self, text: str, imports: Mapping[str, str]) -> None:
        self._pool = descriptor_pool.DescriptorPool()
        for name, serialized in [*imports.items(), ("streamq-message.proto", text)]:
            self._file = descriptor_pb2.FileDescriptorProto.FromString(base64.b64decode(serialized))
            self._file.name = name
            _add_file(self._pool, self._file)

    def compile(self, paths: FieldPaths) -> Node:
        return ProtobufCompiler(self._pool, paths).root(self._file)

    def to_json(self, body: bytes) -> bytes:
        indices, body = _message_indices(body)
        names, siblings = [self._file.package], self._file.message_type
        for index in indices:
            names.append(siblings[index].name)
            siblings = siblings[index].nested_type
        descriptor = self._pool.FindMessageTypeByName(".".join(names).lstrip("."))
        return to_json(
            _convert_message(message_factory.GetMessageClass(descriptor).FromString(body))
        )


def _add_file(pool: Any, file: Any) -> None:
    """Add `file` to `pool`, after any built-in files that it imports and the pool lacks."""
    for name in file.dependency:
        try:
            pool.FindFileByName(name)
        except KeyError:
            built_in = descriptor_pool.Default().FindFileByName(name).serialized_pb
            _add_file(pool, descriptor_pb2.FileDescriptorProto.FromString(built_in))
    pool.Add(file)


def _message_indices(body: bytes) -> tuple[list[int], bytes]:
    """Split `body` into the indices that select its message type in the file, and the payload.

    They are encoded as ZigZag varints: a count, and then that many indices.
    """
    numbers: list[int] = []
    number = shift = 0
    for size, byte in enumerate(body[:64], 1):
        number, shift = number | (byte & 127) << shift, shift + 7
        if byte < 128:
            if number & 1:
                break
            numbers.append(number >> 1)
            number = shift = 0
            if len(numbers) > numbers[0]:
                return numbers[1:] or [0], body[size:]
    raise ValueError("the message indices are damaged")


def _convert_message(message: Any) -> object:
    """Convert a message to Python values that `to_json` can encode.

    A field without presence tracking is included with its default value, because Protobuf leaves a
    zero off the wire.
    """
    name = message.DESCRIPTOR.full_name
    if name == "google.protobuf.Timestamp":
        valid = 0 <= message.seconds < 2**37 and 0 <= message.nanos < 10**9
        return message.ToDatetime() if valid else -1
    if name == "google.protobuf.Duration":
        return message.seconds * 1e3 + message.nanos / 1e6
    if name in ("google.protobuf.Struct", "google.protobuf.Value"):
        return json_format.MessageToDict(message)
    if message.DESCRIPTOR.file.name == "google/protobuf/wrappers.proto":
        return message.value
    return {
        field.name: _convert_field(field, getattr(message, field.name))
        for field in message.DESCRIPTOR.fields
        if not field.has_presence or message.HasField(field.name)
    }


def _convert_field(field: Any, value: Any) -> object:
    if isinstance(value, Mapping) and field.message_type.GetOptions().map_entry:
        item = field.message_type.fields_by_name["value"]
        return {key: _convert_field(item, value[key]) for key in value}
    if isinstance(value, int) and field.enum_type and value in field.enum_type.values_by_number:
        return field.enum_type.values_by_number[value].name
    if isinstance(value, int | float | str | bytes):
        return value
    if hasattr(value, "DESCRIPTOR"):
        return _convert_message(value)
    return [_convert_field(field, item) for item in value]
