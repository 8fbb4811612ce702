"""Finds a table's delimiter, and whether it has a header, from its contents alone.

This is for when no line has the configured names: they are wrong, or they are positions.
"""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from streamq.errors import ConfigError
from streamq.ingest.field_names import is_usual_name, name_rank
from streamq.ingest.field_sample import column_position
from streamq.ingest.numbers import read_number
from streamq.ingest.shown_names import is_common_name, looks_like_data

DELIMITERS = ",\t;|"
SEPARATOR_LINE = re.compile(rb'"?sep=.')  # Excel's way to name the delimiter, as in `sep=;`.

_VALUE = re.compile(r"[-+<]?\.?\d|D?HIST|(?i:true|false|nan|null|n/?a|none|-)$")
_NUMERIC_NAME = re.compile(r"\d{1,4}(\.\d+)?|\d[\d.]*\s?(%|[a-z_]).*", re.I)  # 2024, 95% or 5xx.

_Row = list[str]


class TableLayout(NamedTuple):
    """Where a table starts, and how its rows are divided."""

    line: int
    """The index of the header's line, or of the first row's if there is no header."""
    delimiter: str
    names: list[str]
    """The name of each column. All are empty if there is no header."""


def split_line(line: bytes, delimiter: str) -> _Row:
    """Return the trimmed fields of one line."""
    text = line[: 2**17 - 1].decode(errors="replace").replace("\r", "")
    row = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])
    return [field.strip() for field in row]


def is_data(field: str) -> bool:
    """Whether `field` is a number, a time, an id or the like, and not a word."""
    return bool(_VALUE.match(field)) or looks_like_data(field)


def find_layout(lines: list[bytes], numbers: Sequence[str]) -> TableLayout | None:
    """Return the layout of the table in `lines`, or None if they do not look like a table.

    `numbers` has the required fields that are named by a number, which is a position unless the
    header has it as a name. Raises `ConfigError` if that cannot be told.
    """
    kept = {i: line for i, line in enumerate(lines) if not SEPARATOR_LINE.match(line)}
    comments = {i for i, line in kept.items() if line.lstrip().startswith(b"#")}
    delimiter = _find_delimiter([line for i, line in kept.items() if i not in comments])
    rows = {i: row for i, line in kept.items() if any(row := split_line(line, delimiter))}
    data = {i: row for i, row in rows.items() if i not in comments and any(map(is_data, row))}
    if not data:  # Only a header, or no column that could be the value.
        line = max(rows, key=lambda i: sum(map(is_common_name, rows[i])), default=None)
        is_header = line is not None and _has_known_names(rows[line])
        return TableLayout(line, delimiter, rows[line]) if line is not None and is_header else None
    width = _usual_width(list(data.values()))
    first = next(i for i, row in data.items() if len(row) >= width)
    below = [row for i, row in data.items() if i > first]
    filled = min(_filled_width(row) for row in data.values() if len(row) >= width)
    above = [
        i
        for i, row in rows.items()
        if i < first and _is_header(row, [rows[first], *below], numbers)
        if (len(row) == width if i in comments else len(row) >= max(filled - 1, min(width, 2)))
    ]
    if width == 1 and not any(
        _VALUE.fullmatch(row[0][:1]) and " " not in row[0] for row in data.values()
    ):
        return None
    if _is_header(rows[first], below, numbers):
        above.append(first)
    if above:
        line = max(above, key=lambda i: (i not in comments, sum(map(bool, rows[i]))))
        return TableLayout(line, delimiter, rows[line])
    if width == 1 or not any(_VALUE.match(field) for row in data.values() for field in row):
        return None
    # A line above the first full row is skipped as a title only if it has no second field.
    start = next(i for i, row in rows.items() if i not in comments and len(row) > 1)
    return TableLayout(start, delimiter, [""] * width)


def _find_delimiter(lines: list[bytes]) -> str:
    """Of the delimiters that most lines have, return the one that cuts out numbers best."""
    lines = [line for line in lines if line.strip()]

    def score(delimiter: str) -> tuple[bool, float, int]:
        rows = [row for line in lines if len(row := split_line(line, delimiter)) > 1]
        fields = [field for row in rows for field in row if field]
        numeric = sum(map(_is_number, fields)) / max(len(fields), 1)
        return 2 * len(rows) >= len(lines), numeric, len(rows)

    # In a tie the comma comes last, because it may be a decimal mark.
    return max("\t;|,", key=score)


def _usual_width(rows: list[_Row]) -> int:
    """Return the most common number of fields, or a slightly smaller one that is not a one-off.

    The smaller is preferred, because the longer rows may have an unquoted delimiter in a field.
    """
    counts = Counter(map(len, rows))
    commonest = max(counts, key=lambda width: (counts[width], width > 1, -width))
    near = range(max(commonest - 2, 2), commonest)
    return next((w for w in near if counts[w] > 1 or 4 * counts[w] >= len(rows)), commonest)


def _is_header(row: _Row, below: list[_Row], numbers: Sequence[str]) -> bool:
    """Whether `row` names the columns of the rows `below` it."""
    words = {
        i: field
        for i, field in enumerate(row)
        if field and (not is_data(field) or _is_long_heading(field, _column(below, i)))
    }
    others = [field for i, field in enumerate(row) if field and i not in words]
    new_words = {i: word for i, word in words.items() if word not in _column(below, i)}
    over_numbers = [word for i, word in new_words.items() if _are_values(_column(below, i))]
    if not others:
        if _is_like_rows_below(row, below):
            # "error" may stand in place of a number, so here it is no sign of a header.
            return _has_known_names(
                [word for word in new_words.values() if word.lower() != "error"]
            )
        return bool(over_numbers) or _has_known_names(list(new_words.values()))
    # A value's usual name over a column of words is itself data, as in a column of metrics.
    known = [
        word
        for word in new_words.values()
        if is_common_name(word) and is_usual_name(word) and name_rank("value", word) is None
    ]
    if not all(map(_NUMERIC_NAME.fullmatch, others)):
        return len(over_numbers) > 1 or (len(known) > 1 and len(words) > len(others))
    if known or len(over_numbers) > 1 or any(map(is_common_name, over_numbers)):
        return True
    plain_below = all(all(map(_is_number, _column(below, row.index(field)))) for field in others)
    if over_numbers and plain_below and not any(map(_is_number, others)):
        return True
    counts_up = _counts_up(others) and not any(_counts_up(other[-len(others) :]) for other in below)
    if not numbers or not set(numbers) <= set(row):
        # A data frame without names is saved under 0, 1, 2, and so on.
        return counts_up and (bool(over_numbers) or (others[0] == "0" and len(others) > 2))
    if any((column_position(name) or 0) >= len(row) or name[0] == "0" for name in numbers):
        recurs = any(2 * _column(below, row.index(n)).count(n) > len(below) for n in numbers)
        return not recurs  # The number is no position, so it can only be a name.
    if not counts_up or row == ["1", "2"]:
        return False
    if words and not over_numbers and not any(map(is_common_name, new_words.values())):
        raise ConfigError(
            f'the first row could be data, or a header with a column named "{numbers[0]}". '
            "Put a header whose names are words at the top, in place of any other."
        )
    return True


def _is_like_rows_below(row: _Row, below: list[_Row]) -> bool:
    """Whether a field recurs in its own column, or is an id like most there, as u0 is like u1."""
    below = [other for other in below if other != row]
    shapes = list(map(_without_numbers, row))
    for index, (field, shape) in enumerate(zip(row, shapes, strict=True)):
        column = _column(below, index)
        # Several fields of one shape are numbered names, such as v1 and v2.
        may_be_id = shapes.count(shape) == 1
        alike = sum(_without_numbers(other) == shape for other in column)
        if field in column or (may_be_id and 2 * alike > len(column)):
            return True
    return False


def _without_numbers(field: str) -> str:
    return re.sub(r"\d+", "0", field)


def _is_long_heading(field: str, column: list[str]) -> bool:
    return " " in field and not _VALUE.match(field) and _are_values(column)


def _has_known_names(row: _Row) -> bool:
    return any(is_common_name(field) and len(field.split()) < 3 for field in row)


def _counts_up(fields: Sequence[str]) -> bool:
    """Whether `fields` are two or more consecutive whole numbers."""
    whole = len(fields) > 1 and all(re.fullmatch(r"[0-9]{1,4}", field) for field in fields)
    return whole and all(int(b) == int(a) + 1 for a, b in pairwise(fields))


def _column(rows: list[_Row], index: int) -> list[str]:
    return [row[index] for row in rows if index < len(row) and row[index]]


def _are_values(column: list[str]) -> bool:
    return sum(bool(_VALUE.match(field)) for field in column) > 0.8 * len(column)


def _is_number(field: str) -> bool:
    return any(not read_number(field.encode(), mark)[1] for mark in ".,")


def _filled_width(row: _Row) -> int:
    return max(i + 1 for i, field in enumerate(row) if field)
