"""Tells a text's format from its first lines. The file's name plays no part."""

import csv
import json
import re
from collections.abc import Iterator
from typing import NamedTuple

from streamq._kernels.constants import NOT_A_NUMBER
from streamq.errors import ConfigError, StreamqError
from streamq.ingest.decoder import Decoder
from streamq.ingest.formats.csv import CsvFormat
from streamq.ingest.formats.format import Format
from streamq.ingest.formats.hlog import INTERVAL, HistogramLog
from streamq.ingest.formats.json import JsonDocument, JsonLines
from streamq.ingest.numbers import read_number

HEAD_LINES = 100
"""A header must be among this many lines from the top."""

_HEAD_BYTES = 2**20
_PATIENCE = 10  # Lines to wait for a header on a live stream: as many as `tail` starts with.
_DELIMITERS = ",\t;|"
_ARRAY = re.compile(rb'\[\s*([{\[\]"]|null|$|[\d.]+\s*(,|\]\s*$))')
_OBJECT = re.compile(rb'\{\s*(["}]|$)')
_SEPARATOR_LINE = re.compile(rb'"?sep=.')


class _Header(NamedTuple):
    sufficient: bool
    """Whether it names the user and a value."""
    matches: int
    width: int
    line: int
    delimiter: str
    cells: list[str]

    def rank(self) -> tuple[int, ...]:
        """The first that suffices is the header, for all above it is dropped as a title."""
        return self.sufficient, -self.line * self.sufficient, self.matches, self.width


def detect_format(head: bytes, decoder: Decoder, final: bool) -> tuple[Format, int] | None:
    """The format and the number of bytes before its first record, or None if it is too soon."""
    *lines, rest = head[:_HEAD_BYTES].split(b"\n", HEAD_LINES)
    full = final or len(head) >= _HEAD_BYTES
    if full and len(lines) < HEAD_LINES:
        lines.append(rest)
    filled = [text for line in lines if (text := line.strip()) and not text.startswith(b"#")]
    enough = full or len(filled) >= _PATIENCE
    if filled and _starts_json(filled[0]):
        return _json(lines, decoder, enough)
    if filled and (filled[0].startswith(b'"StartTimestamp"') or INTERVAL.fullmatch(filled[0])):
        return HistogramLog(decoder.config, decoder.fields), 0
    header = max(_headers(lines, decoder), key=_Header.rank, default=None)
    if header is None or not header.sufficient:
        if any(map(_starts_json, filled)):
            return _json(lines, decoder, enough)
        if filled and _is_numbers(filled):
            _refuse_pairs(filled, decoder)
            skipped = lines[: [line.strip() for line in lines].index(filled[0])]
            table = CsvFormat(decoder.config, decoder.fields, decoder.config.value[:1], "\t")
            return table, _size(skipped)
        if header is None and not filled and len(lines) >= HEAD_LINES:
            raise StreamqError(f"there is no record or header in the first {HEAD_LINES} lines.")
        if header is None or not enough:
            return None
        _refuse_headerless(header)
    table = CsvFormat(
        decoder.config, decoder.fields, header.cells, header.delimiter, lines[header.line]
    )
    return table, _size(lines[: header.line + 1])


def _size(lines: list[bytes]) -> int:
    return sum(len(line) + 1 for line in lines)


def _starts_json(line: bytes) -> bool:
    return bool(_ARRAY.match(line) or _OBJECT.match(line))


def _json(lines: list[bytes], decoder: Decoder, enough: bool) -> tuple[Format, int] | None:
    """What stands above a document is its title. Above JSON lines, it may be a broken record."""
    title = next(number for number, line in enumerate(lines) if _starts_json(line.strip()))
    filled = [text for line in lines[title:] if (text := line.strip())]
    by_line = _is_by_line(filled, decoder.config.max_message_bytes, enough)
    if by_line is None:
        return None
    if by_line:
        return JsonLines(decoder.json), 0
    return JsonDocument(decoder.json), _size(lines[:title])


def _is_by_line(lines: list[bytes], max_bytes: int, enough: bool) -> bool | None:
    """Whether the first line is a whole record, or a broken one among whole ones."""
    first = lines[0]
    if first == b"{" or first.startswith(b"["):
        return len(first) <= max_bytes and _is_whole(first)
    if any(_OBJECT.match(line) and _is_whole(line) for line in lines[:3]):
        return True
    if len(lines) < 3 and not enough:
        return None
    if len(lines) == 1:
        return not re.search(rb"\}\s*\{", first)
    return lines[1].startswith(b"{") and not first.endswith(b",")


def _is_whole(line: bytes) -> bool:
    try:
        json.loads(line.decode(errors="replace"), parse_int=str)
    except (ValueError, RecursionError):
        return False
    return True


def _is_numbers(lines: list[bytes]) -> bool:
    """Whether the first line, and most, are a number or stand for a missing one."""
    faults = [min(read_number(line.strip(b'"'), mark)[1] for mark in ".,") for line in lines]
    return faults[0] != NOT_A_NUMBER and 2 * faults.count(NOT_A_NUMBER) <= len(faults)


def _refuse_pairs(lines: list[bytes], decoder: Decoder) -> None:
    """Two columns of whole numbers, with no header, look like decimal commas."""
    if decoder.config.decimal == "auto" and all(re.fullmatch(rb"\d+,\d+", one) for one in lines):
        raise ConfigError(
            "each line could be one number or two columns. "
            "Pass --decimal comma, or add a line that names the columns."
        )


def _headers(lines: list[bytes], decoder: Decoder) -> Iterator[_Header]:
    """Each way to read one of `lines` as a header."""
    for number, line in enumerate(lines):
        if _SEPARATOR_LINE.match(line):
            continue
        text = line[: 2**17 - 1].decode(errors="replace").replace("\r", "")
        for delimiter in [mark for mark in _DELIMITERS if mark in text] or ["\t"]:
            row = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])
            cells = [cell.strip() for cell in row]
            if width := sum(map(bool, cells)):
                named = decoder.fields.named_in(cells)
                sufficient = not decoder.fields.lacking(named, strict=False)
                yield _Header(sufficient, len(named), width, number, delimiter, cells)


def _refuse_headerless(header: _Header) -> None:
    """A row of data must not be listed as field names, for it may hold a user's id."""
    numeric = any(not read_number(cell.encode(), mark)[1] for cell in header.cells for mark in ".,")
    sentence = any(len(cell.split()) > 6 for cell in header.cells)
    if not header.matches and (numeric or sentence):
        raise StreamqError(
            "this is not JSON, one number a line, or a table under a header. "
            "Add a line that names the columns, or write the log as JSON."
        )
