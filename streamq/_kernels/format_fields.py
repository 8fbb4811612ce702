"""Writes the fields that were found in Avro and Protobuf messages as the text they have in JSON."""

import numpy as np

from streamq._kernels import schema_nodes as forms
from streamq._kernels.decorators import inline, kernel
from streamq._kernels.format_values import (
    write_base64,
    write_decimal,
    write_integer,
    write_time,
    write_uuid,
)
from streamq._kernels.schema_nodes import Nodes, zigzag
from streamq.arrays import Bools, Bytes, Floats, Ints

ABSENT, IS_TEXT, IS_FLOAT, IS_NESTED = range(4)
"""The kinds of field. A float, a record and a list have no text. A null has empty text."""

MAX_TEXT_BYTES = 40
"""The longest text that is written for a field, apart from the four bytes for three of base64."""

_SHORTEST_UUID = 32
_u = np.uint64  # With an unsigned index, Numba skips its check for negative indices.


@kernel
def format_fields(
    text: Bytes, names_at: int, pos: int, nodes: Nodes, found: Ints, accepted: Bools
) -> tuple[Bytes, Ints, Floats, int]:
    """Return each field's kind, its span in `text`, its value if a float, and the size of `text`.

    Args:
        text: The messages, then the nodes' names, and then room for the text that is written.
        names_at: Where the names start.
        pos: Where the room starts.
        nodes: The compiled schemas.
        found: The output of `walk_avro` and `walk_protobuf`.
        accepted: Their other output. It is cleared where a value has no usual text.
    """
    fields, rows = found.shape[:2]
    kinds, floats = np.zeros((fields, rows), np.uint8), np.empty((fields, rows))
    spans = np.empty((fields, 2, rows), np.int64)
    for field in range(fields):
        for row in range(rows):
            index, first, second = found[field, row, 0], found[field, row, 1], found[field, row, 2]
            form, kind, left, right = nodes[_u(index)]["form"], IS_TEXT, pos, pos
            if not (index and accepted[row]):
                kind = ABSENT
            elif form == forms.TEXT or (form == forms.UUID and second - first < _SHORTEST_UUID):
                left, right = first, second
            elif form == forms.DOUBLE:
                kind, floats[field, row] = IS_FLOAT, np.int64(first).view(np.float64)
            elif form == forms.FLOAT:
                kind, floats[field, row] = IS_FLOAT, np.uint32(first).view(np.float32)
            elif form == forms.DURATION:
                kind, floats[field, row] = IS_FLOAT, first * 1e3 + second / 1e6
            elif form == forms.NESTED:
                kind = IS_NESTED
            elif form == forms.ENUM or form == forms.BOOLEAN:
                symbol = _symbol(nodes, index, first if form == forms.ENUM else int(first != 0))
                left = names_at + nodes[symbol]["name_start"]
                right = names_at + nodes[symbol]["name_end"] if symbol else -1
            else:
                right = _write(text, pos, form, nodes[_u(index)]["scale"], first, second)
                pos = max(pos, right)
            if right < 0:
                accepted[row] = False
            kinds[field, row], spans[field, 0, row], spans[field, 1, row] = kind, left, right
    return kinds, spans, floats, pos


@inline
def _symbol(nodes: Nodes, parent: int, number: int) -> int:
    """Return the child of an enum that has `number`, or zero. Most are numbered in order."""
    first, count = int(nodes[parent]["first"]), nodes[parent]["count"]
    if 0 <= number < count and nodes[first + number]["number"] == number:
        return first + number
    for child in range(first, first + count):
        if nodes[child]["number"] == number:
            return child
    return 0


@inline
def _write(text: Bytes, pos: int, form: int, scale: int, first: int, second: int) -> int:
    """Write a value at `pos`, and return the position after it, or -1."""
    if form == forms.UUID:
        return write_uuid(text, pos, first, second)
    if form == forms.BASE64:
        return write_base64(text, pos, first, second)
    if form == forms.DECIMAL:
        return write_decimal(text, pos, first, second, scale)
    if form >= forms.DATE:
        if form == forms.DATE:
            seconds, micros = first * 86_400 if 0 <= first < 2**31 else -1, 0
        elif form == forms.TIMESTAMP:
            seconds, micros = first if first < 2**37 else -1, second // 1000
        elif scale == 3:
            seconds, micros = first // 1000, first % 1000 * 1000
        else:
            seconds, micros = first // 1_000_000, first % 1_000_000
        return write_time(text, pos, seconds, micros, form != forms.DATE, form == forms.UTC_TIME)
    if form >= forms.INT32:
        first = int(np.int64(np.int32(first))) if form == forms.INT32 else first & 0xFFFFFFFF
    if form == forms.SINT64 or form == forms.SINT32:
        first = zigzag(first)
    return write_integer(text, pos, first, form != forms.UINT64, 1)
