"""The nodes that a writer schema is compiled to, and the table in which kernels read them."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from streamq._kernels.schema_nodes import DECLINE, ENUM, NESTED, NODE

_LONGEST_SCALAR = 64
"""The most bytes of JSON that a value and its punctuation take, apart from text in the message."""


@dataclass(frozen=True, slots=True, eq=False)
class Node:
    """A type at one place in a schema. The default declines every message that has it."""

    op: int = DECLINE
    """How it is encoded."""
    form: int = NESTED
    """How it is written, if it is a configured field."""
    field: int = -1
    """The index of the configured field that it is, if any."""
    children: Sequence["Node"] = ()
    """A record's fields, a union's branches, an enum's symbols, or an array's item. For a map, the
    value of any key, and then those of the keys that lead to configured fields. Nodes may share
    their children, and so may form a cycle."""
    name: str = ""
    """A symbol, or a map's key."""
    size: int = 0
    """The bytes of a fixed-width type, or how many fields of a message to search for defaults."""
    scale: int = 0
    """The decimal places of a decimal, or of a time in seconds."""
    number: int = 0
    """The number of a symbol, or of a Protobuf field."""
    has_default: bool = False
    """Whether it is zero, and not absent, in a Protobuf message that leaves it out."""
    is_repeated: bool = False
    once: object = None
    """Nodes with the same object here override each other, so a message with two is declined."""
    weight: int = _LONGEST_SCALAR
    """At least the bytes of JSON that it adds to a message, apart from text in the message."""


def weight_of(*names: str) -> int:
    """The weight of a value that is written with one of `names`, as its key or its symbol."""
    return _LONGEST_SCALAR + max(map(len, map(json.dumps, names)), default=0)


def enum_node(op: int, symbols: Iterable[tuple[int, str]], form: int = ENUM) -> Node:
    children = [Node(name=name, number=number) for number, name in symbols]
    return Node(op, form, children=children, weight=weight_of(*(one.name for one in children)))


class FieldPaths:
    """Matches places in a schema to the configured fields, as `JsonReader` matches keys.

    A prefix is the path of a record or a map and a dot, or empty at the top level. A prefix or a
    path is None where it leads to no configured field.
    """

    def __init__(self, names: Sequence[str], values: Sequence[str]) -> None:
        self.names, self._values = names, values

    def path(self, prefix: str | None, key: str) -> str | None:
        if prefix is None:
            return None
        path = prefix + key
        return path if path in self.names or self.prefix(path) else None

    def prefix(self, path: str | None) -> str | None:
        leads_on = path is not None and any(name.startswith(f"{path}.") for name in self.names)
        return f"{path}." if leads_on else None

    def keys(self, prefix: str | None) -> list[str]:
        """The keys that matter in a map. A key may have dots of its own."""
        if prefix is None:
            return []
        rests = [name[len(prefix) :].split(".") for name in self.names if name.startswith(prefix)]
        return sorted({".".join(rest[: n + 1]) for rest in rests for n in range(len(rest))})

    def place(self, node: Node, path: str | None, *, may_hold_records: bool = False) -> Node:
        """Return `node` as it is at `path`.

        A list or a string on the way to a value may hold many records, which only `JsonReader`
        can unpack.
        """
        if path is None:
            return node
        if may_hold_records and any(name.startswith(f"{path}.") for name in self._values):
            node = replace(node, op=DECLINE)
        return replace(node, field=self.names.index(path)) if path in self.names else node


class NodeTable:
    """The nodes of every schema so far, so that one call of a kernel reads a mixed batch."""

    def __init__(self) -> None:
        self.nodes, self.names = np.zeros(0, NODE), np.zeros(0, np.uint8)
        self.add(Node())

    def add(self, root: Node) -> int:
        """Append `root` and all that it leads to, and return its row."""
        offset, queue, rows, names = len(self.nodes), [root], [], bytearray(self.names.data)
        firsts: dict[int, int] = {}
        groups: dict[object, int] = {None: 0}
        for row, node in enumerate(queue, offset):
            if id(node.children) not in firsts:
                firsts[id(node.children)] = offset + len(queue)
                queue += node.children
            name_start = len(names)
            names += node.name.encode(errors="surrogatepass")
            derived = {
                "first": firsts[id(node.children)],
                "count": len(node.children),
                "once": groups.setdefault(node.once, row),
                "name_start": name_start,
                "name_end": len(names),
            }
            columns = NODE.names or ()
            rows.append(tuple(derived[c] if c in derived else getattr(node, c) for c in columns))
        self.nodes = np.concatenate([self.nodes, np.array(rows, NODE)])
        self.names = np.array(names, np.uint8)
        return offset
