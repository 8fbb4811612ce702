"""Finds the header and the delimiter of a table in its first lines."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from streamq._kernels.constants import NOT_A_NUMBER
from streamq.config.input import InputConfig
from streamq.errors import ConfigError, StreamqError
from streamq.ingest.decoder import Decoder
from streamq.ingest.formats.csv import CsvFormat
from streamq.ingest.formats.format import TextFormat
from streamq.ingest.formats.table_structure import (
    DELIMITERS,
    SEPARATOR_LINE,
    TableLayout,
    find_layout,
    is_data,
    split_line,
)
from streamq.ingest.numbers import read_number
from streamq.ingest.percentile_tables import may_be_percentile_table, refuse_percentile_report


class _HeaderCandidate(NamedTuple):
    """One line, split at one delimiter, considered as the header of a table."""

    sufficient: bool
    """Whether it names the user field and a value field."""
    matches: int
    """The number of configured fields that it names."""
    width: int
    """The number of its names that are not empty."""
    line: int
    delimiter: str
    names: list[str]

    def rank(self) -> tuple[int, ...]:
        """Return a sort key under which the best candidate is the largest.

        The earliest sufficient line wins, because everything above the header is dropped as a
        title.
        """
        return self.sufficient, -self.line * self.sufficient, self.matches, self.width


def has_usable_header(lines: list[bytes], decoder: Decoder) -> bool:
    """Whether some line is a header that names the user field and a value field."""
    return any(header.sufficient for header in _header_candidates(lines, decoder))


def detect_table(
    lines: list[bytes], content: list[bytes], decoder: Decoder, must_decide: bool
) -> tuple[TextFormat, int] | None:
    """Return the format and the number of lines above its first row, or None if more are needed.

    `content` has those of `lines` that are neither blank nor comments, stripped.
    """
    config = decoder.config
    required = [*([] if config.no_user else [config.user]), *config.value]
    numbers = [name for name in required if name.isascii() and name.isdecimal()]
    named = max(_header_candidates(lines, decoder), key=_HeaderCandidate.rank, default=None)
    if named and named.sufficient:
        layout = TableLayout(named.line, named.delimiter, named.names)
        if not must_decide and may_be_percentile_table(named.names, config):
            return None
        return _table(lines, layout, decoder)
    refuse_percentile_report(content)
    if content and _is_number_list(content) and not _needs_columns(numbers, content, config):
        _refuse_ambiguous_pairs(content, decoder)
        table = CsvFormat(config, decoder.fields, config.value[:1], "\t", b"", b"\n".join(content))
        return table, [line.strip() for line in lines].index(content[0])
    if named is None or not content or not must_decide:
        return None
    if named.matches and not any(map(is_data, named.names)):
        return _table(lines, TableLayout(named.line, named.delimiter, named.names), decoder)
    if found := find_layout(lines, numbers):
        return _table(lines, found, decoder)
    raise StreamqError(
        "this is not JSON, one number a line, or a table under a header. "
        "Add a line that names the columns, or write the log as JSON."
    )


def _table(lines: list[bytes], layout: TableLayout, decoder: Decoder) -> tuple[TextFormat, int]:
    has_header = any(layout.names)
    first_row = layout.line + has_header
    text = lines[layout.line] if has_header else b"", b"\n".join(lines[first_row:])
    table = CsvFormat(decoder.config, decoder.fields, layout.names, layout.delimiter, *text)
    return table, first_row


def _needs_columns(numbers: list[str], lines: list[bytes], config: InputConfig) -> bool:
    """Whether fields named by `numbers` show that lines such as `12,5` are rows of a table."""
    if set(numbers) - {"1"}:
        return True
    return bool(numbers) and config.decimal == "point" and all(b"," in line for line in lines)


def _is_number_list(lines: list[bytes]) -> bool:
    """Return whether the first line, and at least half of all, are numbers or missing values."""
    codes = [min(read_number(line.strip(b'"'), mark)[1] for mark in ".,") for line in lines]
    return codes[0] != NOT_A_NUMBER and 2 * codes.count(NOT_A_NUMBER) <= len(codes)


def _refuse_ambiguous_pairs(lines: list[bytes], decoder: Decoder) -> None:
    """Raise `ConfigError` if the lines could be two integer columns or have decimal commas."""
    if decoder.config.decimal == "auto" and all(re.fullmatch(rb"\d+,\d+", line) for line in lines):
        raise ConfigError(
            "each line could be one number or two columns. "
            "Pass --decimal comma, or add a line that names the columns."
        )


def _header_candidates(lines: list[bytes], decoder: Decoder) -> Iterator[_HeaderCandidate]:
    """Yield each way to read one of `lines` as a header.

    A field named by a number matches no line by itself, because a row of data may hold that number.
    """
    for line_index, line in enumerate(lines):
        if SEPARATOR_LINE.match(line):
            continue
        for delimiter in [mark for mark in DELIMITERS if mark.encode() in line] or ["\t"]:
            names = split_line(line, delimiter)
            if width := sum(map(bool, names)):
                present = decoder.fields.present_in(names)
                matches = sum(not name.isdecimal() for name in present)
                present.update(str(i + 1) for i in range(len(names)))
                sufficient = matches > 0 and not decoder.fields.find_missing(present, strict=False)
                yield _HeaderCandidate(sufficient, matches, width, line_index, delimiter, names)
