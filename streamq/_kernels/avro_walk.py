"""Finds the configured fields in Avro messages, by following the nodes of their schemas."""

import numpy as np

from streamq._kernels.decorators import inline, kernel
from streamq._kernels.schema_nodes import (
    ARRAY,
    BYTES,
    FIXED,
    JSON_BYTES_PER_BYTE,
    MAP,
    MAX_LEVELS,
    RECORD,
    STRING,
    SYMBOL,
    UNION,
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

_u = np.uint64  # With an unsigned index, Numba skips its check for negative indices.


@kernel
def walk_avro(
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
    """Read each message whose entry in `roots`, the first node of its schema, is not zero.

    Args:
        data: The messages. Any bytes are safe, since every length and index in them is checked.
        start: Where each message starts, after its schema id.
        end: Where each message ends.
        roots: Each message's row in `nodes`.
        nodes: The compiled schemas.
        names: The text of the nodes' names.
        max_bytes: A message that might be larger than this as JSON is declined.
        found: Output, zeroed by the caller. `found[field, row]` is as `note_field` leaves it.
        accepted: Output. Whether each message was read. If not, its part of `found` is void.
    """
    stack, last_rows = np.empty((MAX_LEVELS, 2), np.int64), np.full(len(nodes), -1)
    for row in range(len(start)):
        if roots[row]:
            span = start[row], end[row]
            accepted[row] = _walk(
                data, span, roots[row], nodes, names, max_bytes, found, row, stack, last_rows
            )


@inline
def _walk(
    data: Bytes,
    span: tuple[int, int],
    index: int,
    nodes: Nodes,
    names: Bytes,
    max_bytes: int,
    found: Ints,
    row: int,
    stack: Ints,
    last_rows: Ints,
) -> bool:
    pos, stop = span
    room = max_bytes - JSON_BYTES_PER_BYTE * (stop - pos)
    # The open record, array or map, and how many fields, or items of its block, are left.
    depth = parent = left = 0
    while True:
        node = nodes[_u(index)]
        op, first, room = node["op"], pos, room - node["weight"]
        if room < 0 or is_repeat(last_rows, node["once"], row):
            return False
        if op == STRING or op == BYTES:  # noqa: SIM109
            size, first = _read_long(data, pos, stop)
            pos = span_end(first, size, stop)
            if pos > stop or (op == STRING and not is_utf8(data, first, pos)):
                return False
        elif op == VARINT:
            first, pos = _read_long(data, pos, stop)
        elif op == WORD:
            first, pos = read_word(data, pos, node["size"]), span_end(pos, node["size"], stop)
        elif op == FIXED:
            pos = span_end(pos, node["size"], stop)
        elif op == UNION or op == SYMBOL:  # noqa: SIM109
            first, pos = _read_long(data, pos, stop)
            if pos > stop or not 0 <= first < node["count"]:
                return False
            if op == UNION:
                index = node["first"] + first
                continue
        elif (op == RECORD or op == ARRAY or op == MAP) and depth < MAX_LEVELS:  # noqa: SIM109
            stack[depth, 0], stack[depth, 1] = parent, left
            depth, parent, left = depth + 1, index, node["count"] if op == RECORD else 0
        else:
            return False
        if pos > stop or not note_field(found, node["field"], row, index, first, pos):
            return False
        # Close whatever has ended. An array or a map ends with an empty block.
        while not left:
            if nodes[_u(parent)]["op"] != RECORD:
                left, pos = _read_long(data, pos, stop)
                if left < 0:  # The block's size in bytes follows.
                    left, pos = -left, _read_long(data, pos, stop)[1]
                if pos > stop or not 0 <= left <= stop - pos:
                    return False
            if not left:
                depth -= 1
                if depth <= 0:
                    return pos == stop
                parent, left = stack[depth, 0], stack[depth, 1]
        node = nodes[_u(parent)]
        index = node["first"]
        if node["op"] == RECORD:
            index += node["count"] - left
        elif node["op"] == MAP:
            size, first = _read_long(data, pos, stop)
            pos = span_end(first, size, stop)
            if pos > stop or not is_utf8(data, first, pos):
                return False
            index = map_entry(data, first, pos, nodes, names, parent)
        left -= 1


@inline
def _read_long(data: Bytes, pos: int, stop: int) -> tuple[int, int]:
    bits, pos = read_varint(data, pos, stop)
    return zigzag(bits), pos
