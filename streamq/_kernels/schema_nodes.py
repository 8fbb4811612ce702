"""The table of nodes that a writer schema is compiled to, and what its two readers share.

`avro_walk` and `protobuf_walk` follow the nodes through each message and note where the configured
fields are. `format_fields` then writes those as text. None of them rejects a message: they decline
whatever is damaged or unusual, and the format's library decides about it.
"""

import numpy as np
from numpy.typing import NDArray

from streamq._kernels.byte_search import first_bytes, word_at
from streamq._kernels.decorators import inline
from streamq.arrays import Bytes, Ints

NODE = np.dtype(
    [
        (name, np.int64)
        for name in (
            *("op", "form", "field", "size", "scale", "number", "has_default", "is_repeated"),
            *("once", "weight", "first", "count", "name_start", "name_end"),
        )
    ]
)
"""See `Node` in `ingest/registry/nodes.py`. A node's `count` children start at row `first`."""
Nodes = NDArray[np.void]

# How a node is encoded. Row 0 of the table is always a `DECLINE`.
DECLINE, VARINT, WORD, STRING, BYTES, RECORD, MAP = range(7)
FIXED, SYMBOL, UNION, ARRAY = range(7, 11)  # Only in Avro.
SECONDS_AND_NANOS, MESSAGE_TYPE = range(11, 13)  # Only in Protobuf.

# The form in which a configured field is written.
NESTED, TEXT, UUID, BASE64, BOOLEAN, ENUM, DOUBLE, FLOAT, DURATION = range(9)
INT64, UINT64, SINT64, INT32, UINT32, SINT32, DECIMAL = range(9, 16)
DATE, UTC_TIME, LOCAL_TIME, TIMESTAMP = range(16, 20)

MAX_LEVELS = 32
"""The deepest nesting that is followed. It is well below that at which a message is rejected."""
JSON_BYTES_PER_BYTE = 6
"""The most that a byte of a string grows to in JSON. With the nodes' weights, this bounds the size
of a message as JSON, which is what `max_message_bytes` limits when a library reads it."""

_TOP_BITS = np.uint64(0x8080808080808080)
_u = np.uint64  # With an unsigned index, Numba skips its check for negative indices.


@inline
def read_varint(data: Bytes, pos: int, stop: int) -> tuple[int, int]:
    """Return the 64 bits of the varint at `pos`, and the position after it.

    The position is past `stop` if the varint is cut short, too large, or padded with zeros.
    """
    if pos < stop and data[_u(pos)] < 128:
        return int(np.int64(data[_u(pos)])), pos + 1
    value = shift = 0
    while pos < stop and shift < 64:
        byte = int(np.int64(data[_u(pos)]))
        value, pos = value | (byte & 127) << shift, pos + 1
        if byte < 128:
            return value, pos if byte and (shift < 63 or byte == 1) else stop + 1
        shift += 7
    return 0, stop + 1


@inline
def zigzag(bits: int) -> int:
    """Decode a signed number whose sign is its lowest bit."""
    return (bits >> 1 & 0x7FFFFFFFFFFFFFFF) ^ -(bits & 1)


@inline
def span_end(pos: int, size: int, stop: int) -> int:
    """Return the end of `size` bytes at `pos`, which is past `stop` unless they all exist."""
    return pos + size if 0 <= size <= stop - pos else stop + 1


@inline
def read_word(data: Bytes, pos: int, size: int) -> int:
    """Return the little-endian integer of one to eight bytes at `pos`."""
    return int(np.int64(first_bytes(word_at(data, pos), size)))


@inline
def is_utf8(data: Bytes, pos: int, stop: int) -> bool:
    """Return whether the text is well-formed UTF-8, which has no surrogates or overlong forms."""
    while pos < stop and not first_bytes(word_at(data, pos), stop - pos) & _TOP_BITS:
        pos += 8
    while pos < stop:
        lead, pos = data[_u(pos)], pos + 1
        if lead < 0x80:
            continue
        after = pos + 1 + (lead >= 0xE0) + (lead >= 0xF0)
        low = 0xA0 if lead == 0xE0 else 0x90 if lead == 0xF0 else 0x80
        high = 0x9F if lead == 0xED else 0x8F if lead == 0xF4 else 0xBF
        if not 0xC2 <= lead <= 0xF4 or after > stop:
            return False
        while pos < after:
            if not low <= data[_u(pos)] <= high:
                return False
            pos, low, high = pos + 1, 0x80, 0xBF
    return True


@inline
def map_entry(data: Bytes, pos: int, stop: int, nodes: Nodes, names: Bytes, parent: int) -> int:
    """Return the child of a map that is named `data[pos:stop]`, or else its first child."""
    first = int(nodes[parent]["first"])
    for child in range(first + 1, first + nodes[parent]["count"]):
        name, size = nodes[child]["name_start"], stop - pos
        if nodes[child]["name_end"] - name == size:
            while size and data[pos + size - 1] == names[name + size - 1]:
                size -= 1
            if not size:
                return child
    return first


@inline
def is_repeat(last_rows: Ints, once: int, row: int) -> bool:
    """Note a visit to a node of the group `once`, and return whether `row` has had one before."""
    if not once:
        return False
    repeat = last_rows[once] == row
    last_rows[once] = row
    return bool(repeat)


@inline
def note_field(found: Ints, field: int, row: int, node: int, first: int, second: int) -> bool:
    """Note a node's value, or the start and end of its bytes, if it is a configured field.

    Returns False if another node has given that field, as `a.b` can in a map that also has `a`.
    """
    if field < 0:
        return True
    earlier = found[_u(field), _u(row), 0]
    found[_u(field), _u(row), 0] = node
    found[_u(field), _u(row), 1], found[_u(field), _u(row), 2] = first, second
    return bool(earlier == 0 or earlier == node)
