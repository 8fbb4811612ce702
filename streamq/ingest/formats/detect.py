"""Detects the format of a text from its first lines. The file's name is not used."""

import csv
import json
import re
from collections.abc import Iterator
from typing import NamedTuple

from streamq._kernels.constants import NOT_A_NUMBER
from streamq.errors import ConfigError, StreamqError
from streamq.ingest.decoder import Decoder
from streamq.ingest.formats.csv import CsvFormat
from streamq.ingest.formats.format import TextFormat
from streamq.ingest.formats.hlog import INTERVAL_LINE, HistogramLogFormat
from streamq.ingest.formats.json import JsonDocumentFormat, JsonLinesFormat
from streamq.ingest.numbers import read_number

HEAD_LINES = 100
"""A header must be among this many lines from the top."""

_HEAD_BYTES = 2**20
# How many lines to wait for a header on a live stream. `tail` starts by printing this many.
_HEADER_WAIT_LINES = 10
_DELIMITERS = ",\t;|"
_ARRAY = re.compile(rb'\[\s*([{\[\]"]|null|$|[\d.]+\s*(,|\]\s*$))')
_OBJECT = re.compile(rb'\{\s*(["}]|$)')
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


def detect_format(head: bytes, decoder: Decoder, final: bool) -> tuple[TextFormat, int] | None:
    """Return the format and the number of bytes before its first record.

    `head` is the text so far, and `final` says whether the input ends there. Returns None if more
    text is needed to decide.
    """
    *lines, rest = head[:_HEAD_BYTES].split(b"\n", HEAD_LINES)
    head_complete = final or len(head) >= _HEAD_BYTES
    if head_complete and len(lines) < HEAD_LINES:
        lines.append(rest)
    content = [text for line in lines if (text := line.strip()) and not text.startswith(b"#")]
    must_decide = head_complete or len(content) >= _HEADER_WAIT_LINES
    if content and _starts_json(content[0]):
        return _detect_json_format(lines, decoder, must_decide)
    if content and (
        content[0].startswith(b'"StartTimestamp"') or INTERVAL_LINE.fullmatch(content[0])
    ):
        return HistogramLogFormat(decoder.config, decoder.fields), 0
    header = max(_header_candidates(lines, decoder), key=_HeaderCandidate.rank, default=None)
    if header is None or not header.sufficient:
        if any(map(_starts_json, content)):
            return _detect_json_format(lines, decoder, must_decide)
        if content and _is_number_list(content):
            _refuse_ambiguous_pairs(content, decoder)
            skipped = lines[: [line.strip() for line in lines].index(content[0])]
            table = CsvFormat(decoder.config, decoder.fields, decoder.config.value[:1], "\t")
            return table, _total_bytes(skipped)
        if header is None and not content and len(lines) >= HEAD_LINES:
            raise StreamqError(f"there is no record or header in the first {HEAD_LINES} lines.")
        if header is None or not must_decide:
            return None
        _refuse_headerless(header)
    table = CsvFormat(
        decoder.config, decoder.fields, header.names, header.delimiter, lines[header.line]
    )
    return table, _total_bytes(lines[: header.line + 1])


def _total_bytes(lines: list[bytes]) -> int:
    return sum(len(line) + 1 for line in lines)


def _starts_json(line: bytes) -> bool:
    return bool(_ARRAY.match(line) or _OBJECT.match(line))


def _detect_json_format(
    lines: list[bytes], decoder: Decoder, must_decide: bool
) -> tuple[TextFormat, int] | None:
    """Choose between JSON lines and a JSON document, or return None if more text is needed.

    Text above a document is skipped as a title. Text above JSON lines is kept, because it may be a
    broken record that should be reported.
    """
    title_lines = next(number for number, line in enumerate(lines) if _starts_json(line.strip()))
    content = [text for line in lines[title_lines:] if (text := line.strip())]
    line_based = _is_json_lines(content, decoder.config.max_message_bytes, must_decide)
    if line_based is None:
        return None
    if line_based:
        return JsonLinesFormat(decoder.json_reader), 0
    return JsonDocumentFormat(decoder.json_reader), _total_bytes(lines[:title_lines])


def _is_json_lines(lines: list[bytes], max_bytes: int, must_decide: bool) -> bool | None:
    """Return whether the first line is a complete record, or a broken one among complete ones.

    Returns None if more lines are needed to decide.
    """
    first = lines[0]
    if first == b"{" or first.startswith(b"["):
        return len(first) <= max_bytes and _is_complete_json(first)
    if any(_OBJECT.match(line) and _is_complete_json(line) for line in lines[:3]):
        return True
    if len(lines) < 3 and not must_decide:
        return None
    if len(lines) == 1:
        return not re.search(rb"\}\s*\{", first)
    return lines[1].startswith(b"{") and not first.endswith(b",")


def _is_complete_json(line: bytes) -> bool:
    try:
        json.loads(line.decode(errors="replace"), parse_int=str)
    except (ValueError, RecursionError):
        return False
    return True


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
