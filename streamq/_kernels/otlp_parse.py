"""Turns batches of OTLP spans or logs, in Protobuf or JSON, into one kind of tree.

Its owners are the groups of a resource and of a scope, the records, and a span's events. An owner
has its message's index in `KEY_END`, its type in `START`, and in `END` whether it is damaged.
Damage inside a record marks only that record.
"""

import numpy as np

from streamq._kernels.decorators import inline, kernel
from streamq._kernels.json_scan import DEAD, ROOT, Automaton
from streamq._kernels.otlp_schema import (
    ACTION,
    ENTER,
    FIELD,
    FILL,
    INNER,
    JSON_NUMBERS,
    KEY,
    LOG,
    LOG_RECORDS,
    NAME,
    NODE_KIND,
    OWN,
    PAIR,
    REQUEST,
    RULES,
    SKIP,
    SPAN,
)
from streamq._kernels.trees import (
    BOOLEAN,
    DOUBLE,
    EMPTY,
    END,
    FIXED64,
    INTEGER,
    KEY_END,
    KEY_START,
    KIND,
    LIST,
    OBJECT,
    OWNER,
    PARENT,
    START,
    TEXT,
    Tree,
    add_node,
    read_varint,
)
from streamq.arrays import Bools, Bytes, Ints

_VARINT, _64_BITS, _LENGTH, _32_BITS = 0, 1, 2, 5
_MAX_DEPTH = 64
_u = np.uint64  # With an unsigned index, Numba skips its check for negative indices.


@kernel
def parse_protobuf(data: Bytes, start: Ints, end: Ints, tree: Tree, valid: Bools) -> int:
    """Return the number of nodes. `tree` needs a row for every two bytes of the messages."""
    stack, count = np.empty((_MAX_DEPTH, 3), np.int64), 0
    for message in range(len(start)):
        pos, stop, type_, node = start[message], end[message], REQUEST, -1 - message
        depth, record_depth, record, valid[message] = 0, 0, -1, True
        while pos < stop or depth:
            if pos == stop:
                depth -= 1
                stop, type_, node = stack[depth, 0], stack[depth, 1], stack[depth, 2]
                record = record if depth >= record_depth else -1
                continue
            tag, first, pos = _read_field(data, pos, stop)
            number = tag >> 3 if 0 <= tag >> 3 < LOG_RECORDS else 0
            if pos <= stop and RULES[_u(type_), _u(number), INNER] == SPAN:
                number = LOG_RECORDS if _is_log(data, first, pos) else number
            action, inner, kind, name = _rule(type_, number)
            if pos > stop or (action != SKIP and tag & 7 != _wire_type(kind)):
                if record < 0:
                    valid[message] = False
                    break
                tree[record, END] = 1
                if depth > record_depth:
                    stop, depth = stack[record_depth, 0], record_depth
                pos = stop
                continue
            own = node
            if action == FIELD or action == PAIR or action == OWN:  # noqa: SIM109
                own, count = count, count + 1
                _start_node(tree, own, node, action, inner, name, message)
            if action == KEY:
                tree[_u(node), KEY_START], tree[_u(node), KEY_END] = first, pos
            elif action == FIELD or action == FILL:  # noqa: SIM109
                tree[_u(own), KIND], tree[_u(own), START], tree[_u(own), END] = kind, first, pos
            if inner and depth < _MAX_DEPTH:
                stack[depth, 0], stack[depth, 1], stack[depth, 2] = stop, type_, node
                depth, pos, stop, type_, node = depth + 1, first, pos, inner, own
                if inner == SPAN or inner == LOG:  # noqa: SIM109
                    record, record_depth = own, depth
    return count


@kernel
def from_json_tree(
    data: Bytes, json: Tree, names: Automaton, name_of: Ints, tree: Tree, valid: Bools
) -> int:
    """Return the number of nodes. `names` matches a key to its index in `JSON_NAMES`.

    `tree` needs as many rows as `json` has. A message is invalid if it has only unknown keys.
    """
    # For each node of `json`: the rule that it follows, the node that its contents go to, and the
    # record that it is in. The rule of a node that is skipped has the type -1.
    contexts, count, message = np.full((len(json), 4), -1, np.int32), 0, 0
    for row in range(len(json)):
        above, kind = json[row, PARENT], json[row, KIND]
        if above < 0:
            message = -1 - above
            valid[message] = kind == OBJECT and (row + 1 == len(json) or json[row + 1, PARENT] < 0)
            if kind == OBJECT:
                contexts[row, 0], contexts[row, 1], contexts[row, 2] = REQUEST, 0, above
            continue
        type_, number, node, record = (
            contexts[above, 0],
            contexts[above, 1],
            contexts[above, 2],
            contexts[above, 3],
        )
        if type_ < 0 or kind == EMPTY:
            continue
        in_list = json[above, KIND] == LIST
        if not in_list:
            type_ = RULES[type_, number, INNER]
            found = name_of[_match(data, json[row, KEY_START], json[row, KEY_END], names)]
            number = JSON_NUMBERS[type_, found] if found >= 0 else 0
        action, inner, value_kind, name = _rule(type_, number)
        if action == SKIP:
            continue
        valid[message] |= type_ == REQUEST and not in_list
        is_repeated = (action == OWN or action == PAIR) and name < 0  # noqa: SIM109
        wanted = LIST if is_repeated and not in_list else OBJECT if inner else TEXT
        if kind != wanted:
            if record >= 0:
                tree[record, END] = 1
            elif in_list and (inner == SPAN or inner == LOG):  # noqa: SIM109
                _start_node(tree, count, node, action, inner, name, message)
                tree[count, END], count = 1, count + 1
            else:
                valid[message] = False
            continue
        if kind != LIST and action != ENTER and action != KEY and action != FILL:
            _start_node(tree, count, node, action, inner, name, message)
            node, count = count, count + 1
            record = node if inner == SPAN or inner == LOG else record  # noqa: SIM109
        if action == KEY:
            tree[node, KEY_START], tree[node, KEY_END] = json[row, START], json[row, END]
        elif action == FIELD or action == FILL:  # noqa: SIM109
            tree[node, KIND] = value_kind if inner else TEXT
            tree[node, START], tree[node, END] = json[row, START], json[row, END]
        if inner:
            contexts[row, 0], contexts[row, 1] = type_, number
            contexts[row, 2], contexts[row, 3] = node, record
    return count


@inline
def _rule(type_: int, number: int) -> tuple[int, int, int, int]:
    at = _u(type_), _u(number)
    return (
        RULES[at[0], at[1], ACTION],
        RULES[at[0], at[1], INNER],
        RULES[at[0], at[1], NODE_KIND],
        RULES[at[0], at[1], NAME],
    )


@inline
def _start_node(
    tree: Tree, row: int, parent: int, action: int, inner: int, name: int, message: int
) -> None:
    if action == OWN:
        add_node(tree, row, parent, 0, message, OWNER)
        tree[_u(row), START] = inner
    else:
        add_node(tree, row, parent, -1 - name, 0, EMPTY)


@inline
def _read_field(data: Bytes, pos: int, stop: int) -> tuple[int, int, int]:
    """Return the tag, and where the value starts and ends. The end is past `stop` if it is bad."""
    tag, first = read_varint(data, pos, stop)
    wire = tag & 7
    if first > stop or tag < 8:
        return 0, stop, stop + 1
    if wire == _LENGTH:
        size, first = read_varint(data, first, stop)
        return tag, first, first + size if 0 <= size <= stop - first else stop + 1
    if wire == _VARINT:
        return tag, first, read_varint(data, first, stop)[1]
    return (
        tag,
        first,
        first + 8 if wire == _64_BITS else first + 4 if wire == _32_BITS else stop + 1,
    )


@inline
def _wire_type(kind: int) -> int:
    if kind == INTEGER or kind == BOOLEAN:  # noqa: SIM109
        return _VARINT
    return _64_BITS if kind == FIXED64 or kind == DOUBLE else _LENGTH  # noqa: SIM109


@inline
def _is_log(data: Bytes, pos: int, stop: int) -> bool:
    """Tell a log record from a span by the first field whose wire type differs between them."""
    while pos < stop:
        tag, _, pos = _read_field(data, pos, stop)
        number, wire = tag >> 3, tag & 7
        if number == 1 or number == 2 or number == 11:
            return wire != _LENGTH
        if 6 <= number <= 8:
            return wire != (_VARINT if number == 6 else _64_BITS)
    return True


@inline
def _match(data: Bytes, pos: int, stop: int, automaton: Automaton) -> int:
    state = ROOT
    while state != DEAD and pos < stop:
        state, pos = automaton[_u(state), data[_u(pos)]], pos + 1
    return state
