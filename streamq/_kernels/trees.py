"""Trees of fields, for input whose field names are not known in advance.

A tree is a table with a row for each node, and parents come before their children. Keys and values
are spans of the input's buffer.
"""

import numpy as np
from numpy.typing import NDArray

from streamq._kernels.byte_search import word_at
from streamq._kernels.decorators import ZERO, inline, kernel
from streamq._kernels.json_scan import DEAD, ROOT, Automaton
from streamq.arrays import Bools, Bytes, Ints

Tree = NDArray[np.int32]

PARENT, KEY_START, KEY_END, KIND, START, END = range(6)
"""The columns. A root's `PARENT` is -1 minus the index of its message. A negative `KEY_START` is
-1 minus the index of a name that the format itself gives."""

EMPTY, TEXT, INTEGER, BOOLEAN, FIXED64, DOUBLE, BYTES, OBJECT, LIST, OWNER = range(10)
"""The kinds. An `OWNER` is a record, or a group of them whose fields they share."""

_DOT, _DIGIT_0 = b".0"
_MAX_DIGITS = 19
_u = np.uint64  # With an unsigned index, Numba skips its check for negative indices.


@inline
def add_node(tree: Tree, row: int, parent: int, key_start: int, key_end: int, kind: int) -> None:
    tree[_u(row), PARENT], tree[_u(row), KIND] = parent, kind
    tree[_u(row), KEY_START], tree[_u(row), KEY_END] = key_start, key_end
    tree[_u(row), START] = tree[_u(row), END] = 0


@inline
def read_varint(data: Bytes, pos: int, stop: int) -> tuple[int, int]:
    """Return a varint's low 64 bits, and its end, which is past `stop` if it is cut short."""
    if pos < stop and data[_u(pos)] < 128:
        return int(np.int64(data[_u(pos)])), pos + 1
    value = shift = 0
    while pos < stop and shift < 64:
        byte = int(np.int64(data[_u(pos)]))
        value, pos, shift = value | (byte & 127) << shift, pos + 1, shift + 7
        if byte < 128:
            return value, pos
    return 0, stop + 1


@kernel
def match_paths(
    data: Bytes, tree: Tree, automaton: Automaton, given_states: Ints, prefix_state: int
) -> tuple[Tree, Tree, Tree]:
    """Run each node's dotted path, from the nearest owner above it, through the automaton.

    Returns for each node the last state; that owner, or the node itself if it is one; and where the
    rest of its key starts if its path has just passed `prefix_state`, or else -1. `given_states`
    has the state of each name that the format gives.
    """
    states, owners = np.empty(len(tree), np.int32), np.empty(len(tree), np.int32)
    rests = np.full(len(tree), -1, np.int32)
    for node in range(len(tree)):
        parent, pos, stop = tree[node, PARENT], tree[node, KEY_START], tree[node, KEY_END]
        if tree[node, KIND] == OWNER or parent < 0:
            states[node], owners[node] = DEAD, node
            continue
        owners[node] = owners[_u(parent)]
        state = ROOT if owners[node] == parent else automaton[_u(states[_u(parent)]), _DOT]
        if pos < 0:
            state, pos = given_states[-1 - pos], stop
        elif tree[_u(parent), KIND] == LIST:
            state = DEAD
        while state != DEAD and pos < stop:
            if state == prefix_state:
                rests[node] = pos
            state, pos = automaton[_u(state), data[_u(pos)]], pos + 1
        states[node] = state
    return states, owners, rests


@kernel
def fields_of_owners(tree: Tree, states: Tree, owners: Tree, field_of: Ints, fields: int) -> Tree:
    """The node of each field (a row) of each owner (a column), or -1. Empty texts are passed over.

    An owner that lacks a field has that of the owner above it.
    """
    columns, count = np.empty(len(tree), np.int32), 0
    for node in range(len(tree)):
        columns[node], count = count, count + (tree[node, KIND] == OWNER)
    found, seen = np.full((fields, count), -1, np.int32), np.zeros(fields, np.bool_)
    for node in range(len(tree)):
        field, kind = field_of[_u(states[node])], tree[node, KIND]
        is_empty = kind == EMPTY or (kind == TEXT and tree[node, START] == tree[node, END])
        if field >= 0 and not is_empty:
            found[_u(field), _u(columns[_u(owners[node])])], seen[_u(field)] = node, True
    above = np.full(count, -1, np.int32)
    for node in range(len(tree)):
        if tree[node, KIND] == OWNER and tree[node, PARENT] >= 0:
            above[_u(columns[node])] = columns[_u(tree[node, PARENT])]
    for field in range(fields):
        for column in range(count if seen[field] else 0):
            if found[field, column] < 0 and above[column] >= 0:
                found[field, column] = found[field, _u(above[column])]
    return found


@kernel
def read_integers(data: Bytes, tree: Tree, nodes: Tree) -> tuple[Ints, Bools]:
    """The 64 bits of each node's number, and whether it is one. A node of -1 counts as zero.

    A text must be a whole number under 2^63.
    """
    values, valid = np.zeros(len(nodes), np.int64), np.ones(len(nodes), np.bool_)
    for row in range(len(nodes)):
        node = nodes[row]
        if node < 0:
            continue
        kind, pos, stop = tree[node, KIND], ZERO + tree[node, START], ZERO + tree[node, END]
        if kind == INTEGER or kind == BOOLEAN:  # noqa: SIM109
            values[row] = read_varint(data, pos, stop)[0]
        elif kind == FIXED64 or kind == DOUBLE:  # noqa: SIM109
            values[row] = np.int64(word_at(data, pos))
        else:
            value = _read_digits(data, pos, stop) if kind == TEXT else -1
            values[row], valid[row] = max(value, 0), value >= 0
    return values, valid


@inline
def _read_digits(data: Bytes, first: int, stop: int) -> int:
    """The number, or a negative one if it is not valid."""
    value = ZERO
    for pos in range(first, stop):
        digit = ZERO + data[_u(pos)] - _DIGIT_0
        if not 0 <= digit <= 9 or pos - first >= _MAX_DIGITS:
            return -1
        value = 10 * value + digit
    return value
