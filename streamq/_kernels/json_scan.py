"""Finds the configured fields in JSON messages, and gives each message its own verdict.

Columnar JSON libraries fail a whole batch for one bad record, and infer types from a record's
neighbours. This scanner validates each message alone and builds nothing but spans. It accepts what
Python's `json` accepts, NaN and Infinity included, and does not check that strings are UTF-8.

Most messages differ from the one before only in their values, so it tries that reading first.
"""

import numpy as np
from numpy.typing import NDArray

from streamq._kernels.byte_search import first_bytes
from streamq._kernels.constants import MALFORMED, MAX_DEPTH, TOO_DEEP, RejectCodes
from streamq._kernels.decorators import ZERO, inline, kernel
from streamq._kernels.intrinsics import load_word
from streamq._kernels.json_tokens import number_end, skip_space, string_end, word_end
from streamq.arrays import Bools, Bytes, Ints

Automaton = NDArray[np.int32]
"""The next state, by state and byte of a key."""

DEAD, ROOT = 0, 1
"""The states for a path that leads to no field, and for the top of a record."""

ESCAPED, NESTED = 1, 2
"""Marks on a cell: a string with a backslash in it, and an object or array."""

_MAX_STEPS = 256
_QUOTE, _COMMA, _COLON, _DOT = b'",:.'
_OBJECT, _ARRAY, _END_OBJECT = b"{[}"
_u = np.uint64  # An unsigned index spares Numba its check for a negative one.


@kernel
def scan(
    data: Bytes,
    start: Ints,
    end: Ints,
    verdicts: RejectCodes,
    automaton: Automaton,
    field_of: Ints,
    spans: Ints,
    marks: Bytes,
    seen: Bools,
    origins: Ints,
    faults: RejectCodes,
) -> int:
    """Fill in a record for each object, array element or bad message, and return their number.

    `data` ends in a control character, which stops every inner loop. A message with a verdict is
    not read. If there are more records than fit, the last place is overwritten: call again.
    """
    closers = np.empty(MAX_DEPTH + 1, np.uint8)
    prefixes = np.empty(MAX_DEPTH + 1, np.int64)
    # The last message read in full, as steps: some text, and then the field of a scalar or -1.
    shape, steps = np.empty((_MAX_STEPS + 1, 3), np.int64), 0
    count, last = ZERO, len(origins) - 1
    for message in range(len(start)):
        at, stop, first = start[message], end[message], count
        if steps and not verdicts[message] and stop + 8 <= len(data):
            row = min(count, last)
            if _read_alike(data, at, stop, shape, steps, spans, marks, row):
                origins[row], faults[row], count = message, 0, count + 1
                continue
        text, steps = at, 0
        if stop - at > 2 and data[at] == 0xEF and data[at + 1] == 0xBB and data[at + 2] == 0xBF:
            at += 3
        at = skip_space(data, at, stop)
        record_depth = 1 if data[at] == _ARRAY else 0
        plain = data[at] == _OBJECT  # One record, in which no field is an object or array.
        depth, state, row, fault = 0, DEAD, ZERO, verdicts[message]
        while not fault:
            fault = MALFORMED
            at = skip_space(data, at, stop)
            if at >= stop:
                break
            byte, field, opened = data[_u(at)], field_of[_u(state)], False
            if depth == record_depth:
                row, count = min(count, last), count + 1
                origins[row], faults[row] = message, 0 if byte == _OBJECT else MALFORMED
            if byte == _OBJECT or byte == _ARRAY:  # noqa: SIM109
                left, right, plain = at, at, plain and field < 0
                if depth == MAX_DEPTH:
                    fault = TOO_DEEP
                    break
                prefix = ROOT if depth == record_depth else automaton[state, _DOT]
                at, mark = skip_space(data, at + 1, stop), NESTED
                opened = data[at] != byte + 2
                if opened:
                    depth += 1
                    closers[depth], prefixes[depth] = byte + 2, prefix
                else:
                    at += 1
            else:
                plain = plain and steps < _MAX_STEPS
                if plain:
                    shape[steps, 0], shape[steps, 1], shape[steps, 2] = text, at - text, field
                    steps += 1
                at, left, right, mark = _scalar(data, at)
                text = at
            if at < 0:
                break
            if field >= 0:
                spans[_u(field), 0, _u(row)], spans[_u(field), 1, _u(row)] = left, right
                marks[_u(field), _u(row)], seen[_u(field)] = mark, True
            if not opened:
                at = skip_space(data, at, stop)
                while depth and at < stop and data[_u(at)] == closers[_u(depth)]:
                    at, depth = skip_space(data, at + 1, stop), depth - 1
                if depth == 0 and at == stop:
                    fault = 0
                if depth == 0 or at >= stop or data[_u(at)] != _COMMA:
                    break
                at = skip_space(data, at + 1, stop)
            state = DEAD
            if closers[_u(depth)] == _END_OBJECT:
                if at >= stop or data[_u(at)] != _QUOTE:
                    break
                state, left = prefixes[_u(depth)], at + 1
                at = string_end(data, left)[0]
                if at < 0:
                    break
                while state != DEAD and left < at - 1:
                    state, left = automaton[_u(state), data[_u(left)]], left + 1
                at = skip_space(data, at, stop)
                if at >= stop or data[_u(at)] != _COLON:
                    break
                at += 1
            fault = 0
        if plain and not fault and stop + 8 <= len(data):
            shape[steps, 0], shape[steps, 1] = text, stop - text
            steps += 1
        else:
            steps = 0
        if fault or count == first:
            for row in range(first, min(count, last)):
                _blank(spans, marks, row)
            row, count = min(first, last), first + 1
            origins[row], faults[row] = message, fault
    return count


@inline
def _scalar(data: Bytes, at: int) -> tuple[int, int, int, int]:
    """The place after the scalar at `at` or else -1, and its cell's span and mark."""
    if data[_u(at)] == _QUOTE:
        end, escaped = string_end(data, at + 1)
        return end, at + 1, end - 1, ESCAPED if escaped else 0
    end = number_end(data, at)
    if end < 0:
        end = word_end(data, at)
    return end, at, at if data[_u(at)] == 110 else end, 0  # null is an empty cell.


@inline
def _read_alike(
    data: Bytes, at: int, stop: int, shape: Ints, steps: int, spans: Ints, marks: Bytes, row: int
) -> bool:
    """Read a message if it is the one that `shape` came from, with other scalars in its gaps.

    Invariant: such a message is as valid as that one, and has the same fields in the same gaps.
    `data` goes on for a word after both.
    """
    for step in range(steps):
        model, size, field = shape[step, 0], shape[step, 1], shape[step, 2]
        if at + size > stop:
            break
        while size > 8 and load_word(data, model) == load_word(data, at):
            model, at, size = model + 8, at + 8, size - 8
        if first_bytes(load_word(data, model) ^ load_word(data, at), size):
            break
        at += size
        if step == steps - 1:
            if at == stop:
                return True
            break
        at, left, right, mark = _scalar(data, at)
        if at < 0:
            break
        if field >= 0:
            spans[_u(field), 0, _u(row)], spans[_u(field), 1, _u(row)] = left, right
            marks[_u(field), _u(row)] = mark
    _blank(spans, marks, row)
    return False


@inline
def _blank(spans: Ints, marks: Bytes, row: int) -> None:
    for field in range(len(marks)):
        spans[field, 0, row] = spans[field, 1, row] = marks[field, row] = 0
