"""Compiles an Avro schema to the nodes that `walk_avro` follows."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from streamq._kernels import schema_nodes as codes
from streamq._kernels.format_values import MAX_SCALE
from streamq.ingest.registry.avro_schema import logical_type
from streamq.ingest.registry.nodes import FieldPaths, Node, enum_node, weight_of

_PRIMITIVES = {
    "null": Node(codes.FIXED, codes.TEXT),
    "boolean": replace(enum_node(codes.WORD, enumerate(["false", "true"]), codes.BOOLEAN), size=1),
    "int": Node(codes.VARINT, codes.INT64),
    "long": Node(codes.VARINT, codes.INT64),
    "float": Node(codes.WORD, codes.FLOAT, size=4),
    "double": Node(codes.WORD, codes.DOUBLE, size=8),
    "bytes": Node(codes.BYTES, codes.BASE64),
    "string": Node(codes.STRING, codes.TEXT),
}
_LOGICAL_TYPES = {
    "timestamp-millis": Node(codes.VARINT, codes.UTC_TIME, scale=3),
    "timestamp-micros": Node(codes.VARINT, codes.UTC_TIME, scale=6),
    "local-timestamp-millis": Node(codes.VARINT, codes.LOCAL_TIME, scale=3),
    "local-timestamp-micros": Node(codes.VARINT, codes.LOCAL_TIME, scale=6),
    "date": Node(codes.VARINT, codes.DATE),
}


class AvroCompiler:
    """Compiles schemas as fastavro parses them. `named` has their named types."""

    def __init__(self, named: Mapping[str, Any], paths: FieldPaths) -> None:
        self._named, self._paths = named, paths
        self._fields: dict[tuple[str, str | None], list[Node]] = {}

    def root(self, schema: Any) -> Node:
        """Compile the type of a message, which must be a record or a union with records."""
        schema = self._resolve(schema)
        if isinstance(schema, list):
            return Node(codes.UNION, children=list(map(self.root, schema)))
        return self._record(schema, "") if schema["type"] == "record" else Node()

    def _resolve(self, schema: Any) -> Any:
        if not isinstance(schema, str):
            return schema
        return {"type": schema} if schema in _PRIMITIVES else self._named[schema]

    def _node(self, schema: Any, path: str | None) -> Node:
        schema = self._resolve(schema)
        if isinstance(schema, list):
            return Node(codes.UNION, children=[self._node(branch, path) for branch in schema])
        match kind := schema["type"]:
            case "record":
                node = self._record(schema, self._paths.prefix(path))
            case "map":
                node = self._map(schema["values"], self._paths.prefix(path))
            case "array":
                node = Node(codes.ARRAY, children=[self._node(schema["items"], None)])
            case "enum":
                node = enum_node(codes.SYMBOL, enumerate(schema["symbols"]))
            case "fixed" if type(schema["size"]) is int:
                node = Node(codes.FIXED, codes.BASE64, size=schema["size"])
            case "string" if path is None:  # It is skipped, whether or not it is UTF-8.
                node = _PRIMITIVES["bytes"]
            case _:
                node = _PRIMITIVES.get(kind, Node())
        if path is not None and (logical := logical_type(schema)):
            node = _logical(node, logical, schema.get("scale", 0))
        return self._paths.place(node, path, may_hold_records=kind in ("array", "string"))

    def _record(self, schema: Any, prefix: str | None) -> Node:
        types = {field["name"]: field["type"] for field in schema["fields"]}
        if len(types) < len(schema["fields"]):
            return Node()
        if (key := (schema["name"], prefix)) not in self._fields:
            fields = self._fields[key] = []  # It is stored first, since a field may refer to it.
            for name, kind in types.items():
                node = self._node(kind, self._paths.path(prefix, name))
                fields.append(replace(node, weight=node.weight + weight_of(name)))
        return Node(codes.RECORD, children=self._fields[key])

    def _map(self, values: Any, prefix: str | None) -> Node:
        keyed = [
            replace(self._node(values, self._paths.path(prefix, key)), name=key, once=object())
            for key in self._paths.keys(prefix)
        ]
        return Node(codes.MAP, children=[self._node(values, None), *keyed])


def _logical(stored: Node, logical: str, scale: object) -> Node:
    if logical == "uuid" and stored.op == codes.STRING:
        return replace(stored, form=codes.UUID)
    if logical == "decimal" and type(scale) is int and 0 <= scale <= MAX_SCALE:
        return replace(stored, form=codes.DECIMAL, scale=scale)
    node = _LOGICAL_TYPES.get(logical, Node())
    return node if node.op == stored.op else Node()
