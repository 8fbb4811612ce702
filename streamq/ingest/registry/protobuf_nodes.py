"""Compiles the message types of a Protobuf file to the nodes that `walk_protobuf` follows."""

from dataclasses import replace
from typing import Any

from google.protobuf.descriptor import FieldDescriptor as Field

from streamq._kernels import schema_nodes as codes
from streamq.ingest.registry.nodes import FieldPaths, Node, enum_node, weight_of

_SCALARS = {
    Field.TYPE_DOUBLE: Node(codes.WORD, codes.DOUBLE, size=8),
    Field.TYPE_FLOAT: Node(codes.WORD, codes.FLOAT, size=4),
    Field.TYPE_INT64: Node(codes.VARINT, codes.INT64),
    Field.TYPE_UINT64: Node(codes.VARINT, codes.UINT64),
    Field.TYPE_SINT64: Node(codes.VARINT, codes.SINT64),
    Field.TYPE_INT32: Node(codes.VARINT, codes.INT32),
    Field.TYPE_UINT32: Node(codes.VARINT, codes.UINT32),
    Field.TYPE_SINT32: Node(codes.VARINT, codes.SINT32),
    Field.TYPE_FIXED64: Node(codes.WORD, codes.UINT64, size=8),
    Field.TYPE_SFIXED64: Node(codes.WORD, codes.INT64, size=8),
    Field.TYPE_FIXED32: Node(codes.WORD, codes.UINT32, size=4),
    Field.TYPE_SFIXED32: Node(codes.WORD, codes.INT32, size=4),
    Field.TYPE_BOOL: enum_node(codes.VARINT, enumerate(["false", "true"]), codes.BOOLEAN),
    Field.TYPE_STRING: Node(codes.STRING, codes.TEXT),
    Field.TYPE_BYTES: Node(codes.BYTES, codes.BASE64),
}
_WELL_KNOWN = {
    "google.protobuf.Timestamp": Node(codes.SECONDS_AND_NANOS, codes.TIMESTAMP),
    "google.protobuf.Duration": Node(codes.SECONDS_AND_NANOS, codes.DURATION),
    "google.protobuf.Struct": Node(),
    "google.protobuf.Value": Node(),
}


class ProtobufCompiler:
    """Compiles the types in `pool`, to read the same values as `ProtobufSchema.to_json`."""

    def __init__(self, pool: Any, paths: FieldPaths) -> None:
        self._pool, self._paths = pool, paths
        self._unread: dict[str, list[Node]] = {}
        """The fields of each type, for all the places where none of them is configured."""

    def root(self, file: Any) -> Node:
        """Compile a `FileDescriptorProto`."""
        return self._types(Node(), file.package, file.message_type)

    def _types(self, own: Node, scope: str, declared: Any) -> Node:
        """The node whose children are a type itself, and then the types declared in it."""
        children = [own]
        for one in declared:
            name = f"{scope}.{one.name}".lstrip(".")
            node = _WELL_KNOWN.get(name) or self._record(self._pool.FindMessageTypeByName(name), "")
            children.append(self._types(node, name, one.nested_type))
        return Node(codes.MESSAGE_TYPE, children=children)

    def _record(self, message: Any, prefix: str | None) -> Node:
        fields: list[Node] = []
        weight = sum(map(_weight, message.fields))
        if prefix is None:  # The list is stored before it is filled, since a field may refer to it.
            known = self._unread.setdefault(message.full_name, fields)
            if known is not fields:
                return Node(codes.RECORD, children=known, weight=weight)
        for field in sorted(message.fields, key=lambda field: field.number):
            node = self._field(field, self._paths.path(prefix, field.name))
            oneof = field.containing_oneof
            if oneof and any(self._paths.path(prefix, one.name) for one in oneof.fields):
                node = replace(node, once=(id(fields), oneof.name))
            fields.append(replace(node, has_default=not field.has_presence))
        size = 0 if prefix is None else len(fields)
        return Node(codes.RECORD, children=fields, size=size, weight=weight)

    def _field(self, field: Any, path: str | None) -> Node:
        if field.message_type and field.message_type.GetOptions().map_entry:
            node = self._paths.place(self._map(field.message_type, self._paths.prefix(path)), path)
        elif _is_repeated(field):
            node = replace(self._value(field, None), form=codes.NESTED, is_repeated=True)
            node = self._paths.place(node, path, may_hold_records=True)
        else:
            node = self._value(field, path)
        return replace(node, number=field.number)

    def _value(self, field: Any, path: str | None) -> Node:
        if field.type == Field.TYPE_ENUM:
            symbols = field.enum_type.values_by_number
            node = enum_node(codes.VARINT, ((n, symbols[n].name) for n in sorted(symbols)))
        elif field.type == Field.TYPE_MESSAGE:
            # A second occurrence of a message is merged into the first.
            node = self._message(field.message_type, path)
            return node if path is None else replace(node, once=object())
        else:
            node = _SCALARS.get(field.type, Node())
        return self._paths.place(node, path, may_hold_records=node.op == codes.STRING)

    def _message(self, message: Any, path: str | None) -> Node:
        if message.file.name == "google/protobuf/wrappers.proto":
            value = replace(self._field(message.fields_by_name["value"], path), has_default=True)
            return Node(codes.RECORD, children=[value], size=1)
        node = _WELL_KNOWN.get(message.full_name) or self._record(message, self._paths.prefix(path))
        return self._paths.place(node, path)

    def _map(self, entry: Any, prefix: str | None) -> Node:
        if prefix is None:
            return self._record(entry, None)
        if entry.fields_by_name["key"].type != Field.TYPE_STRING:
            return Node()
        value = entry.fields_by_name["value"]

        def entry_node(path: str | None) -> Node:
            return Node(codes.RECORD, children=[self._field(value, path)], weight=_weight(value))

        keyed = [
            replace(entry_node(self._paths.path(prefix, key)), name=key, once=object())
            for key in self._paths.keys(prefix)
        ]
        return Node(codes.MAP, children=[entry_node(None), *keyed])


def _is_repeated(field: Any) -> bool:
    """Older versions of protobuf have only `label`, and newer ones only `is_repeated`."""
    if hasattr(field, "is_repeated"):
        return bool(field.is_repeated)
    return bool(field.label == Field.LABEL_REPEATED)


def _weight(field: Any) -> int:
    """The weight of a field. A message has that of all its fields, since defaults are written."""
    symbols = field.enum_type.values_by_name if field.enum_type else ()
    return weight_of(field.name) + weight_of(*symbols)
