"""Finds the configured fields in Protobuf messages, by following the nodes of their schemas."""

import numpy as np

from streamq._kernels.decorators import ZERO, inline, kernel
from streamq._kernels.schema_nodes import (
    BYTES,
    JSON_BYTES_PER_BYTE,
    MAP,
    MAX_LEVELS,
    RECORD,
    SECONDS_AND_NANOS,
    STRING,
    VARINT,
    WORD,
    Nodes,
    is_repeat,
    is_utf8,
    map_entry,
    note_field,
    read_varint,
    read_word,
    span_end,
    zigzag,
)
from streamq.arrays import Bools, Bytes, Ints

_WIRE_VARINT, _WIRE_64_BITS, _WIRE_LENGTH, _WIRE_32_BITS = 0, 1, 2, 5
_KEY_TAG, _SECONDS_TAG, _NANOS_TAG = 1 << 3 | _WIRE_LENGTH, 1 << 3, 2 << 3
_MAX_INDICES = 8
_u = np.uint64  # With an unsigned index, Numba skips its check for negative indices.


@kernel
def walk_protobuf(
    data: Bytes,
    start: Ints,
    end: Ints,
    roots: Ints,
    nodes: Nodes,
    names: Bytes,
    max_bytes: int,
    found: Ints,
    accepted: Bools,
) -> None:
    """Like `walk_avro`. A message starts with the indices that select its type in the file."""
    stack, last_rows = np.empty((MAX_LEVELS, 3), np.int64), np.full(len(nodes), -1)
    for row in range(len(start)):
        if roots[row]:
            index, pos = _message_type(data, start[row], end[row], nodes, roots[row])
            accepted[row] = nodes[index]["op"] == RECORD and _walk(
                data, (pos, end[row]), index, nodes, names, max_bytes, found, row, stack, last_rows
            )


@inline
def _message_type(data: Bytes, pos: int, stop: int, nodes: Nodes, index: int) -> tuple[int, int]:
    """Return the node of the message's type, or zero, and the position after the indices."""
    bits, pos = read_varint(data, pos, stop)
    count = zigzag(bits)
    if pos > stop or not 0 <= count <= _MAX_INDICES:
        return 0, stop
    for _ in range(max(count, 1)):  # No indices stand for the first type.
        bits, pos = read_varint(data, pos, stop) if count else (ZERO, pos)
        if pos > stop or not 0 <= zigzag(bits) < nodes[index]["count"] - 1:
            return 0, stop
        index = nodes[index]["first"] + 1 + zigzag(bits)
    return nodes[index]["first"], pos


@inline
def _walk(
    data: Bytes,
    span: tuple[int, int],
    parent: int,
    nodes: Nodes,
    names: Bytes,
    max_bytes: int,
    found: Ints,
    row: int,
    stack: Ints,
    last_rows: Ints,
) -> bool:
    pos, stop = span  # `stop` is the end of the open message, whose node is `parent`.
    room = max_bytes - JSON_BYTES_PER_BYTE * (stop - pos)
    depth, index, opened = 0, nodes[parent]["first"], True
    while True:
        if opened:
            room, opened = room - nodes[_u(parent)]["weight"], False
            if room < 0 or not _note_defaults(found, row, nodes, parent):
                return False
        while pos == stop:
            if not depth:
                return True
            depth -= 1
            parent, index, stop = stack[depth, 0], stack[depth, 1], stack[depth, 2]
        tag, pos = read_varint(data, pos, stop)
        index, wire = _find_field(nodes, parent, index, tag >> 3), tag & 7
        node = nodes[_u(index)]
        op, first, second = node["op"], ZERO, ZERO
        if pos > stop or is_repeat(last_rows, node["once"], row):
            return False
        if wire == _WIRE_LENGTH:
            size, first = read_varint(data, pos, stop)
            pos = second = span_end(first, size, stop)
            if pos > stop:
                return False
            if op == RECORD or op == MAP:  # noqa: SIM109
                if depth == MAX_LEVELS or not note_field(found, node["field"], row, index, 0, 0):
                    return False
                stack[depth, 0], stack[depth, 1], stack[depth, 2] = parent, index, stop
                depth, parent, pos, stop, opened = depth + 1, index, first, second, True
                if op == MAP:
                    parent, pos = _read_key(data, pos, stop, nodes, names, parent)
                    if not parent or is_repeat(last_rows, nodes[parent]["once"], row):
                        return False
                index = nodes[_u(parent)]["first"]
                continue
            if op == STRING:
                valid = is_utf8(data, first, pos)
            elif op == SECONDS_AND_NANOS:
                first, second, valid = _read_seconds_and_nanos(data, first, pos)
            elif node["is_repeated"] and op == WORD:
                valid = size % node["size"] == 0
            elif node["is_repeated"] and op == VARINT:
                while first < pos:
                    first = read_varint(data, first, pos)[1]
                valid = first == pos
            else:
                valid = op == BYTES
        elif op == WORD:
            first, pos = read_word(data, pos, node["size"]), span_end(pos, node["size"], stop)
            valid = wire == (_WIRE_64_BITS if node["size"] == 8 else _WIRE_32_BITS)
        else:
            first, pos = read_varint(data, pos, stop)
            valid = op == VARINT and wire == _WIRE_VARINT
        if not (valid and pos <= stop) or not note_field(
            found, node["field"], row, index, first, second
        ):
            return False


@inline
def _find_field(nodes: Nodes, parent: int, index: int, number: int) -> int:
    """Return the child with a field number, or zero. The search starts at the last one, `index`."""
    first, count = nodes[_u(parent)]["first"], nodes[_u(parent)]["count"]
    for _ in range(count):
        if nodes[_u(index)]["number"] == number:
            return index
        index = index + 1 if index + 1 < first + count else first
    return 0


@inline
def _note_defaults(found: Ints, row: int, nodes: Nodes, parent: int) -> bool:
    """Note a zero for each configured field of a message that is left off the wire when zero."""
    node = nodes[_u(parent)]
    for index in range(node["first"], node["first"] + node["size"]):
        child = nodes[_u(index)]
        if child["has_default"] and not note_field(found, child["field"], row, index, 0, 0):
            return False
    return True


@inline
def _read_key(
    data: Bytes, pos: int, stop: int, nodes: Nodes, names: Bytes, parent: int
) -> tuple[int, int]:
    """Return the node of a map's entry and the position of its value, or zero if it lacks one."""
    tag, pos = read_varint(data, pos, stop)
    size, key = read_varint(data, pos, stop)
    pos = span_end(key, size, stop)
    if tag != _KEY_TAG or pos > stop or not is_utf8(data, key, pos):
        return 0, stop
    entry = map_entry(data, key, pos, nodes, names, parent)
    return entry if pos < stop or entry == nodes[parent]["first"] else 0, pos


@inline
def _read_seconds_and_nanos(data: Bytes, pos: int, stop: int) -> tuple[int, int, bool]:
    """Read a `Timestamp` or a `Duration`, and return whether it is valid as well."""
    seconds = nanos = 0
    while pos < stop:
        tag, pos = read_varint(data, pos, stop)
        value, pos = read_varint(data, pos, stop)
        if tag == _SECONDS_TAG:
            seconds = value
        elif tag == _NANOS_TAG and -(2**31) <= value < 2**31:
            nanos = value
        else:
            return 0, 0, False
    return seconds, nanos, pos == stop
