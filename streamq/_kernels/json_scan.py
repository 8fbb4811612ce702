"""Finds the configured fields in JSON messages, and accepts or rejects each message separately.

Columnar JSON libraries fail a complete batch for one bad record, and infer a record's types from
its neighbours. This scanner validates each message on its own, and outputs only spans: the start
and end of each field in the buffer. It accepts what Python's `json` accepts, including NaN and
Infinity, and does not check that strings are UTF-8.

Most messages differ from the previous one only in their scalar values. So the last message that was
fully parsed is kept as a template, and each message is first matched against that.
"""

import numpy as np
from numpy.typing import NDArray

from streamq._kernels.byte_search import first_bytes
from streamq._kernels.constants import MALFORMED, MAX_DEPTH, TOO_DEEP, RejectCodes
from streamq._kernels.decorators import ZERO, inline, kernel
from streamq._kernels.intrinsics import load_word
from streamq._kernels.json_tokens import literal_end, number_end, skip_space, string_end
from streamq.arrays import Bools, Bytes, Ints

Automaton = NDArray[np.int32]
"""The transition table that matches keys to field paths: `automaton[state, byte]` is a state."""

DEAD, ROOT = 0, 1
"""`DEAD` is the state of a path that leads to no field. `ROOT` is the top level of a record."""

ESCAPED, NESTED = 1, 2
"""Kinds of field: a string with a backslash in it, and an object or array. Any other is zero."""

_MAX_STEPS = 256
_QUOTE, _COMMA, _COLON, _DOT, _LOWER_N = b'",:.n'
_OBJECT, _ARRAY, _END_OBJECT = b"{[}"
_TO_CLOSING = 2  # In ASCII, "}" and "]" come two after "{" and "[".
_u = np.uint64  # With an unsigned index, Numba skips its check for negative indices.


@kernel
def scan(
    data: Bytes,
    start: Ints,
    end: Ints,
    message_codes: RejectCodes,
    automaton: Automaton,
    field_of: Ints,
    named_fields: int,
    spans: Ints,
    kinds: Bytes,
    seen: Bools,
    message_of: Ints,
    reject_codes: RejectCodes,
) -> int:
    """Write a row for each record, and return the number of records.

    A record is a top-level object, an element of a top-level array, or a rejected message. If the
    outputs have too few rows, their last row is overwritten, and the caller must call again with
    larger arrays.

    Args:
        data: The messages. It must end in a control character, which stops every inner loop.
        start: Where each message starts in `data`.
        end: Where each message ends.
        message_codes: A reject code for each message. One that is already rejected is not parsed.
        automaton: Matches keys against the paths of the configured fields.
        field_of: The field that each state of the automaton stands for, or -1.
        named_fields: The number of configured fields. Any further field is the start of a path,
            where a list or a string may hold more records. It is ignored if it is an object.
        spans: Output, zeroed by the caller. `spans[field, :, row]` is a field's start and end. An
            object or an array has an empty span at its opening bracket.
        kinds: Output, zeroed by the caller. `kinds[field, row]` is `ESCAPED`, `NESTED` or zero.
        seen: Output. Whether each field occurs in any message.
        message_of: Output. The message that each record came from.
        reject_codes: Output. Each record's reject code.
    """
    # For each open object or array: the bracket that closes it, and the automaton's state for the
    # path that leads into it.
    closing_brackets = np.empty(MAX_DEPTH + 1, np.uint8)
    prefix_states = np.empty(MAX_DEPTH + 1, np.int64)
    # The template is a list of steps. A step holds the start and size of some fixed text, and the
    # field of the scalar that follows it, or -1 if that scalar is not a configured field.
    template, steps = np.empty((_MAX_STEPS + 1, 3), np.int64), 0
    count, last_row = ZERO, len(message_of) - 1
    for message in range(len(start)):
        pos, stop, first_row = start[message], end[message], count
        if steps and not message_codes[message] and stop + 8 <= len(data):
            row = min(count, last_row)
            if _match_template(data, pos, stop, template, steps, spans, kinds, row):
                message_of[row], reject_codes[row], count = message, 0, count + 1
                continue
        fixed_start, steps = pos, 0
        # Skip a UTF-8 byte-order mark.
        if stop - pos > 2 and data[pos] == 0xEF and data[pos + 1] == 0xBB and data[pos + 2] == 0xBF:
            pos += 3
        pos = skip_space(data, pos, stop)
        record_depth = 1 if data[pos] == _ARRAY else 0
        # A template must be a single record in which no configured field is an object or array.
        can_be_template = data[pos] == _OBJECT
        depth, state, row, reject_code = 0, DEAD, ZERO, message_codes[message]
        # Each iteration reads one value, and then the key of the next. It sets MALFORMED first, so
        # that any `break` rejects the message unless the code has been reset.
        while not reject_code:
            reject_code = MALFORMED
            pos = skip_space(data, pos, stop)
            if pos >= stop:
                break
            byte, field, opened = data[_u(pos)], field_of[_u(state)], False
            if depth == record_depth:
                row, count = min(count, last_row), count + 1
                message_of[row], reject_codes[row] = message, 0 if byte == _OBJECT else MALFORMED
            if byte == _OBJECT or byte == _ARRAY:  # noqa: SIM109
                if field >= named_fields and byte == _OBJECT:
                    field = -1
                left, right, can_be_template = pos, pos, can_be_template and field < 0
                if depth == MAX_DEPTH:
                    reject_code = TOO_DEEP
                    break
                prefix_state = ROOT if depth == record_depth else automaton[state, _DOT]
                pos, kind = skip_space(data, pos + 1, stop), NESTED
                opened = data[pos] != byte + _TO_CLOSING
                if opened:
                    depth += 1
                    closing_brackets[depth], prefix_states[depth] = byte + _TO_CLOSING, prefix_state
                else:
                    pos += 1
            else:
                can_be_template = can_be_template and steps < _MAX_STEPS
                if can_be_template:
                    template[steps, 0], template[steps, 1], template[steps, 2] = (
                        fixed_start,
                        pos - fixed_start,
                        field,
                    )
                    steps += 1
                pos, left, right, kind = _read_scalar(data, pos)
                fixed_start = pos
            if pos < 0:
                break
            if field >= 0:
                spans[_u(field), 0, _u(row)], spans[_u(field), 1, _u(row)] = left, right
                kinds[_u(field), _u(row)], seen[_u(field)] = kind, True
            # After a complete value come any closing brackets, and then a comma or the end.
            if not opened:
                pos = skip_space(data, pos, stop)
                while depth and pos < stop and data[_u(pos)] == closing_brackets[_u(depth)]:
                    pos, depth = skip_space(data, pos + 1, stop), depth - 1
                if depth == 0 and pos == stop:
                    reject_code = 0
                if depth == 0 or pos >= stop or data[_u(pos)] != _COMMA:
                    break
                pos = skip_space(data, pos + 1, stop)
            state = DEAD
            # Inside an object, read the next key and run it through the automaton.
            if closing_brackets[_u(depth)] == _END_OBJECT:
                if pos >= stop or data[_u(pos)] != _QUOTE:
                    break
                state, left = prefix_states[_u(depth)], pos + 1
                pos = string_end(data, left)[0]
                if pos < 0:
                    break
                while state != DEAD and left < pos - 1:
                    state, left = automaton[_u(state), data[_u(left)]], left + 1
                pos = skip_space(data, pos, stop)
                if pos >= stop or data[_u(pos)] != _COLON:
                    break
                pos += 1
            reject_code = 0
        # Finish the template with the text that follows the last scalar.
        if can_be_template and not reject_code and stop + 8 <= len(data):
            template[steps, 0], template[steps, 1] = fixed_start, stop - fixed_start
            steps += 1
        else:
            steps = 0
        # A rejected message gives exactly one empty record, and so does an empty array.
        if reject_code or count == first_row:
            for row in range(first_row, min(count, last_row)):
                _clear_row(spans, kinds, row)
            row, count = min(first_row, last_row), first_row + 1
            message_of[row], reject_codes[row] = message, reject_code
    return count


@inline
def _read_scalar(data: Bytes, pos: int) -> tuple[int, int, int, int]:
    """Return the position after the scalar at `pos` (-1 if invalid), and its span and kind."""
    if data[_u(pos)] == _QUOTE:
        end, escaped = string_end(data, pos + 1)
        return end, pos + 1, end - 1, ESCAPED if escaped else 0
    end = number_end(data, pos)
    if end < 0:
        end = literal_end(data, pos)
    return end, pos, pos if data[_u(pos)] == _LOWER_N else end, 0  # null is an empty field.


@inline
def _match_template(
    data: Bytes,
    pos: int,
    stop: int,
    template: Ints,
    steps: int,
    spans: Ints,
    kinds: Bytes,
    row: int,
) -> bool:
    """Read a message into `row` if it equals the template apart from its scalar values.

    Such a message is valid because the template is, and it has the same fields in the same steps.
    On a mismatch, this clears `row` and returns False. `data` must extend at least eight bytes past
    both messages, because `load_word` does not check bounds.
    """
    for step in range(steps):
        template_pos, size, field = template[step, 0], template[step, 1], template[step, 2]
        if pos + size > stop:
            break
        while size > 8 and load_word(data, template_pos) == load_word(data, pos):
            template_pos, pos, size = template_pos + 8, pos + 8, size - 8
        if first_bytes(load_word(data, template_pos) ^ load_word(data, pos), size):
            break
        pos += size
        if step == steps - 1:
            if pos == stop:
                return True
            break
        pos, left, right, kind = _read_scalar(data, pos)
        if pos < 0:
            break
        if field >= 0:
            spans[_u(field), 0, _u(row)], spans[_u(field), 1, _u(row)] = left, right
            kinds[_u(field), _u(row)] = kind
    _clear_row(spans, kinds, row)
    return False


@inline
def _clear_row(spans: Ints, kinds: Bytes, row: int) -> None:
    for field in range(len(kinds)):
        spans[field, 0, row] = spans[field, 1, row] = kinds[field, row] = 0
