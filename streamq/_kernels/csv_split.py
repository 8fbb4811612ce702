"""Splits CSV text into rows and fields."""

import numpy as np

from streamq._kernels.constants import TOO_LARGE, WRONG_COLUMNS, RejectCodes
from streamq._kernels.decorators import inline, kernel
from streamq.arrays import Bools, Bytes, Ints

MAX_FIELD_LINES = 1000
"""A quote that stays open for more lines than this is treated as an ordinary character."""
_QUOTE, _NEWLINE, _RETURN, _SPACE = b'"\n\r '
_NOT_QUOTED, _UNCLOSED = -1, -2


@kernel
def split_rows(
    data: Bytes,
    delimiter: int,
    slots: Ints,
    width: int,
    max_fields: int,
    max_bytes: int,
    final: bool,
    spans: Ints,
    doubled: Bools,
) -> tuple[Ints, RejectCodes, Ints, int]:
    """Find the trimmed fields of each row that is not blank.

    When a row that spans several lines turns out to be bad, only its first line is rejected and
    parsing resumes on the next line, because the cause may be a stray quote.

    Args:
        data: The text, which must end in a newline.
        delimiter: The byte between fields.
        slots: For each column up to the last named one, its index in `spans`, or -1 to skip it. A
            row with fewer fields than this is rejected.
        width: The number of columns in the header. A row with text beyond them is rejected.
        max_fields: A row with more fields than this is rejected, even if they are empty.
        max_bytes: A row longer than this is rejected.
        final: Whether the input ends here. If not, a row with an open quote is left unread.
        spans: Output. `spans[slot, :, row]` is a field's start and end.
        doubled: Output. Whether each field contains doubled quotes, for the caller to unescape.

    Returns:
        The line on which each row starts, its reject code, its number of fields less those past
        `width` up to the last with text, and the bytes consumed.
    """
    lines, reject_codes = np.empty(spans.shape[2], np.int64), np.empty(spans.shape[2], np.uint8)
    field_counts = np.empty(spans.shape[2], np.int64)
    count = line = pos = 0
    while pos < len(data):
        row_start, column, last_filled, line_breaks = pos, 0, 0, 0
        row_ended = False
        while not row_ended:
            while data[np.uint64(pos)] == _SPACE:
                pos += 1
            left, right, has_doubled = pos, _NOT_QUOTED, False
            if data[np.uint64(pos)] == _QUOTE:
                right, after, field_breaks, has_doubled = _closing_quote(data, pos + 1, delimiter)
                if right == _UNCLOSED and not final and len(data) - row_start <= max_bytes:
                    return lines[:count], reject_codes[:count], field_counts[:count], row_start
                if right >= 0:
                    left, pos, line_breaks = left + 1, after, line_breaks + field_breaks
            if right < 0:
                while data[np.uint64(pos)] != delimiter and data[np.uint64(pos)] != _NEWLINE:
                    pos += 1
                right, has_doubled = pos, False
            left, right = _trim(data, left, right)
            slot = slots[column] if column < len(slots) else -1
            if slot >= 0:
                spans[slot, 0, count], spans[slot, 1, count] = left, right
                doubled[slot, count] = has_doubled
            column, pos = column + 1, pos + 1
            last_filled = column if left < right else last_filled
            row_ended = data[np.uint64(pos - 1)] == _NEWLINE
        lines[count], field_counts[count] = line, column - max(last_filled - width, 0)
        fits = len(slots) <= column <= max_fields and last_filled <= width
        reject_codes[count] = 0 if fits else WRONG_COLUMNS
        if pos - row_start - 1 > max_bytes:
            reject_codes[count] = TOO_LARGE
        if reject_codes[count]:
            for slot in range(len(spans)):
                spans[slot, 0, count] = spans[slot, 1, count] = doubled[slot, count] = False
            pos, line_breaks = row_start + 1, 0
            while data[pos - 1] != _NEWLINE:
                pos += 1
        count += last_filled > 0
        line += line_breaks + 1
    return lines[:count], reject_codes[:count], field_counts[:count], pos


@inline
def _trim(data: Bytes, left: int, right: int) -> tuple[int, int]:
    """Shrink a span to leave out spaces and control characters at both ends."""
    while left < right and data[np.uint64(right - 1)] <= _SPACE:
        right -= 1
    while left < right and data[np.uint64(left)] <= _SPACE:
        left += 1
    return left, right


@inline
def _closing_quote(data: Bytes, pos: int, delimiter: int) -> tuple[int, int, int, bool]:
    """Find the end of the quoted field whose text starts at `pos`.

    Returns the position of the closing quote, the position of the delimiter or newline after it,
    the number of line breaks in the field, and whether it has doubled quotes. The first result is
    `_NOT_QUOTED` if the opening quote should be read as an ordinary character, and `_UNCLOSED` if
    the data ends before the quote closes.
    """
    line_breaks, has_doubled = 0, False
    while pos < len(data):
        if data[pos] == _QUOTE:
            if data[pos + 1] != _QUOTE:
                after = pos + 1
                while data[after] == _SPACE or data[after] == _RETURN:
                    after += 1
                ends_field = data[after] == delimiter or data[after] == _NEWLINE
                return pos if ends_field else _NOT_QUOTED, after, line_breaks, has_doubled
            pos, has_doubled = pos + 1, True
        line_breaks += data[pos] == _NEWLINE
        if line_breaks > MAX_FIELD_LINES:
            return _NOT_QUOTED, pos, 0, False
        pos += 1
    return _UNCLOSED, pos, 0, False
