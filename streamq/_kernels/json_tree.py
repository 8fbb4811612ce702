"""Parses JSON into a tree, and writes pairs of texts as JSON objects."""

import numpy as np

from streamq._kernels.constants import MAX_DEPTH
from streamq._kernels.decorators import inline, kernel
from streamq._kernels.json_tokens import literal_end, number_end, skip_space, string_end
from streamq._kernels.trees import (
    EMPTY,
    END,
    KIND,
    LIST,
    OBJECT,
    PARENT,
    START,
    TEXT,
    Tree,
    add_node,
)
from streamq.arrays import Bools, Bytes, Ints

_QUOTE, _BACKSLASH, _COMMA, _COLON, _LOWER_N, _SPACE = b'"\\,:n '
_OPEN_OBJECT, _OPEN_LIST, _CLOSE_OBJECT, _CLOSE_LIST = b"{[}]"
_ESCAPE = np.frombuffer(b"\\u00", np.uint8)
_HEX = np.frombuffer(b"0123456789abcdef", np.uint8)
_BOM = 0xBFBBEF


@kernel
def parse_json(
    data: Bytes, start: Ints, end: Ints, whole: bool, tree: Tree, valid: Bools
) -> tuple[int, Ints]:
    """Add the nodes of each valid message. A scalar is `TEXT`, or `EMPTY` if it is null.

    Args:
        data: The messages. It must end in a control character.
        start: Where each starts.
        end: Where each ends.
        whole: If false, anything may follow a message's first value.
        tree: Output. It needs a row for every two bytes of the messages, and one more for each.
        valid: Output. Whether each message is valid.

    Returns:
        The number of nodes, and for each string that has an escape, twice its node, plus one if it
        is the value and not the key.
    """
    escapes, count, escaped_count = np.empty(len(tree) + 1, np.int64), 0, 0
    for message in range(len(start)):
        pos, stop, before = start[message], end[message], (count, escaped_count)
        if (
            stop - pos > 2
            and data[pos] | np.int64(data[pos + 1]) << 8 | np.int64(data[pos + 2]) << 16 == _BOM
        ):
            pos += 3
        parent, depth, ok = -1 - message, 0, False
        while count < len(tree) and depth <= MAX_DEPTH:
            pos, key_start, key_end = skip_space(data, pos, stop), 0, 0
            if depth and tree[parent, KIND] == OBJECT:
                if pos >= stop or data[pos] != _QUOTE:
                    break
                key_start, (pos, escaped) = pos + 1, string_end(data, pos + 1)
                if pos < 0 or escaped_count + 2 > len(escapes):
                    break
                key_end, pos = pos - 1, skip_space(data, pos, stop)
                escapes[escaped_count], escaped_count = 2 * count, escaped_count + escaped
                if pos >= stop or data[pos] != _COLON:
                    break
                pos = skip_space(data, pos + 1, stop)
            if pos >= stop or escaped_count >= len(escapes):
                break
            byte, node, count = data[pos], count, count + 1
            add_node(tree, node, parent, key_start, key_end, TEXT)
            if byte == _OPEN_OBJECT or byte == _OPEN_LIST:  # noqa: SIM109
                tree[node, KIND] = OBJECT if byte == _OPEN_OBJECT else LIST
                parent, depth, pos = node, depth + 1, skip_space(data, pos + 1, stop)
                if pos >= stop or data[pos] != _closing(tree, parent):
                    continue
            else:
                pos, escaped = _read_scalar(data, pos, tree, node)
                if not 0 <= pos <= stop:
                    break
                escapes[escaped_count], escaped_count = 2 * node + 1, escaped_count + escaped
                pos = skip_space(data, pos, stop)
            while depth and pos < stop and data[pos] == _closing(tree, parent):
                parent, depth, pos = (
                    tree[parent, PARENT],
                    depth - 1,
                    skip_space(data, pos + 1, stop),
                )
            ok = not depth and (pos == stop or not whole)
            if not depth or pos >= stop or data[pos] != _COMMA:
                break
            pos += 1
        valid[message] = ok
        if not ok:
            count, escaped_count = before
    return count, escapes[:escaped_count]


@inline
def _closing(tree: Tree, node: int) -> int:
    return _CLOSE_OBJECT if tree[node, KIND] == OBJECT else _CLOSE_LIST


@inline
def _read_scalar(data: Bytes, pos: int, tree: Tree, node: int) -> tuple[int, bool]:
    """Return the position after it, or -1, and whether it has an escape."""
    if data[pos] == _QUOTE:
        after, escaped = string_end(data, pos + 1)
        tree[node, START], tree[node, END] = pos + 1, after - 1
        return after, escaped
    after = number_end(data, pos)
    after = literal_end(data, pos) if after < 0 else after
    if data[pos] == _LOWER_N:
        tree[node, KIND] = EMPTY
    else:
        tree[node, START], tree[node, END] = pos, after
    return after, False


@kernel
def write_objects(
    rows: int, row_of: Ints, keys: Bytes, values: Bytes, spans: Ints
) -> tuple[Bytes, Ints]:
    """Return a buffer with an object for each row that has pairs, and the edges of the rows in it.

    `row_of` rises. `spans` has the starts and ends of the keys, and then those of the values.
    """
    size = 1
    for pair in range(len(row_of)):
        size += 6 * (spans[1, pair] - spans[0, pair] + spans[3, pair] - spans[2, pair]) + 8
    text, edges, pos, pair = np.empty(size, np.uint8), np.zeros(rows + 1, np.int64), 0, 0
    for row in range(rows):
        while pair < len(row_of) and row_of[pair] == row:
            text[pos] = _COMMA if pos > edges[row] else _OPEN_OBJECT
            pos = _write_string(text, pos + 1, keys, spans[0, pair], spans[1, pair])
            text[pos] = _COLON
            pos = _write_string(text, pos + 1, values, spans[2, pair], spans[3, pair])
            pair += 1
        if pos > edges[row]:
            text[pos], pos = _CLOSE_OBJECT, pos + 1
        edges[row + 1] = pos
    text[pos] = 0
    return text[: pos + 1].copy(), edges


@inline
def _write_string(text: Bytes, pos: int, data: Bytes, first: int, stop: int) -> int:
    text[pos], pos = _QUOTE, pos + 1
    for i in range(first, stop):
        byte = data[i]
        if byte < _SPACE or byte == _QUOTE or byte == _BACKSLASH:  # noqa: SIM109
            for j in range(4):
                text[pos + j] = _ESCAPE[j]
            text[pos + 4], pos, byte = _HEX[byte >> 4], pos + 5, _HEX[byte & 15]
        text[pos], pos = byte, pos + 1
    text[pos] = _QUOTE
    return pos + 1
