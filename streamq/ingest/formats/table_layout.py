"""Finds the header and the delimiter of a table in its first lines."""

import csv
import re
from collections.abc import Iterator
from typing import NamedTuple

from streamq._kernels.constants import NOT_A_NUMBER
from streamq.errors import ConfigError, StreamqError
from streamq.ingest.decoder import Decoder
from streamq.ingest.formats.csv import CsvFormat
from streamq.ingest.formats.format import TextFormat
from streamq.ingest.numbers import read_number

_DELIMITERS = ",\t;|"
_SEPARATOR_LINE = re.compile(rb'"?sep=.')  # Excel's way to name the delimiter, as in `sep=;`.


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
    header = max(_header_candidates(lines, decoder), key=_HeaderCandidate.rank, default=None)
    if header is None or not header.sufficient:
        if content and _is_number_list(content):
            _refuse_ambiguous_pairs(content, decoder)
            table = CsvFormat(decoder.config, decoder.fields, decoder.config.value[:1], "\t")
            return table, [line.strip() for line in lines].index(content[0])
        if header is None or not must_decide:
            return None
        _refuse_headerless(header)
    text = lines[header.line], b"\n".join(lines[header.line + 1 :])
    table = CsvFormat(decoder.config, decoder.fields, header.names, header.delimiter, *text)
    return table, header.line + 1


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
    """Yield each way to read one of `lines` as a header."""
    for line_index, line in enumerate(lines):
        if _SEPARATOR_LINE.match(line):
            continue
        text = line[: 2**17 - 1].decode(errors="replace").replace("\r", "")
        for delimiter in [candidate for candidate in _DELIMITERS if candidate in text] or ["\t"]:
            row = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])
            names = [name.strip() for name in row]
            if width := sum(map(bool, names)):
                present = decoder.fields.present_in(names)
                sufficient = not decoder.fields.find_missing(present, strict=False)
                yield _HeaderCandidate(
                    sufficient, len(present), width, line_index, delimiter, names
                )


def _refuse_headerless(header: _HeaderCandidate) -> None:
    """Raise `StreamqError` if the best candidate looks like data and not like a header.

    Otherwise the error about a missing field would list it as field names, and might reveal a user
    id.
    """
    numeric = any(not read_number(name.encode(), mark)[1] for name in header.names for mark in ".,")
    sentence = any(len(name.split()) > 6 for name in header.names)
    if not header.matches and (numeric or sentence):
        raise StreamqError(
            "this is not JSON, one number a line, or a table under a header. "
            "Add a line that names the columns, or write the log as JSON."
        )
