"""CSV and its relatives, split a row at a time so that a bad row costs only itself."""

import codecs
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from streamq.arrays import Bools, Bytes, Ints, inline, kernel
from streamq.config.input import InputConfig
from streamq.errors import StreamqError
from streamq.ingest.decoded import CODE, Faults
from streamq.ingest.formats.decimal_mark import DecimalMark
from streamq.ingest.records import Fields, Records
from streamq.ingest.text import Text

MAX_CELL_LINES = 1000
"""A quote that stays open for more lines than this is an ordinary character."""

_WRONG_COLUMNS, _TRUNCATED, _TOO_LARGE = CODE["wrong_columns"], CODE["truncated"], CODE["too_large"]
_TOTAL = re.compile(rb'^"?((grand )?totals?|sum|average|mean):?"? *[,;\t|]', re.I | re.MULTILINE)
_QUOTE, _NEWLINE = b'"\n'
_LITERAL, _UNDECIDED = -1, -2


class Table:
    by_line = True

    def __init__(
        self,
        config: InputConfig,
        fields: Fields,
        header: Sequence[str],
        delimiter: str,
        header_line: bytes = b"",
    ) -> None:
        self._header, self._header_line, self._delimiter = header, header_line, ord(delimiter)
        self._max_bytes = config.max_message_bytes
        self._places = fields.match(header)
        fields.require(self._places, lambda: header)
        self._slots = np.full(max(i + 1 for i, name in enumerate(header) if name), -1)
        used = sorted(set(self._places.values()))
        self._slots[used] = range(len(used))
        self._mark = DecimalMark(config, fields, delimiter)

    def read(self, block: bytes, line: int, final: bool) -> tuple[Records, int]:
        unterminated, body = not block.endswith(b"\n"), self._without_header(block)
        self._refuse_other_headers(body, line)
        data = np.frombuffer(bytearray(body), np.uint8)
        spans = np.zeros((self._slots.max() + 1, 2, block.count(b"\n") + 1), np.int64)
        doubled = np.zeros((len(spans), spans.shape[2]), np.bool_)
        shape = self._delimiter, self._slots, len(self._header), self._max_bytes
        rows, faults, used = _split(data, *shape, final, spans, doubled)
        count = len(rows)
        for slot, row in zip(*np.nonzero(doubled[:, :count]), strict=True):
            start, end = spans[slot, :, row]
            cell = data[start:end].tobytes().replace(b'""', b'"')
            data[start : start + len(cell)], spans[slot, 1, row] = list(cell), start + len(cell)
        columns = {
            name: Text(data, *spans[self._slots[place], :, :count])
            for name, place in self._places.items()
        }
        notes = {}
        if unterminated and count and rows[-1] == spans.shape[2] - 1:
            if faults[-1] == _WRONG_COLUMNS:
                faults[-1] = _TRUNCATED
            elif self._slots[-1] >= 0:
                notes["unterminated_line"] = 1
        if final and (first := _first_total(block)) is not None:
            faults[(rows >= first) & (faults == 0)] = CODE["total_row"]
        mark = self._mark.decide(columns, faults == 0, rows + line)
        columns = {name: replace(column, decimal=mark) for name, column in columns.items()}
        records = Records(columns, rows + line, faults, lambda: self._header, notes)
        return records, min(used, len(block))

    def _refuse_other_headers(self, block: bytes, line: int) -> None:
        """In tables that were joined end to end, a later one may order its columns otherwise."""
        places = {self._header[place].encode(): place for place in self._places.values()}
        if not self._header_line or not all(name in block for name in places):
            return
        known = {name.encode() for name in self._header}
        for number, text in enumerate(block.split(b"\n"), line):
            if all(name in text for name in places):
                row = text.removeprefix(codecs.BOM_UTF8).split(bytes([self._delimiter]))
                found = {cell.strip(b'" \r'): place for place, cell in enumerate(row)}
                header = places.keys() <= found.keys() and len(known & found.keys()) > 1
                if header and not places.items() <= found.items():
                    raise StreamqError(
                        f"line {number}: a second header has the columns in another order. "
                        "Pass each table as a file of its own."
                    )

    def _without_header(self, block: bytes) -> bytes:
        """`block` ending in a newline, with spaces over any repeat of the header."""
        block = block if block.endswith(b"\n") else block + b"\n"
        if not self._header_line or self._header_line not in block:
            return block
        repeats = (self._header_line, b"\xef\xbb\xbf" + self._header_line)
        lines = block.split(b"\n")
        return b"\n".join(b" " * len(line) if line in repeats else line for line in lines)


def _first_total(block: bytes) -> int | None:
    """The line on which the last few rows, if no others, start to be headed "Total" or the like."""
    last = block.rstrip(b"\r\n\t ,;|").rfind(b"\n") + 1
    if not _TOTAL.match(block, last) or not (first := _TOTAL.search(block)):
        return None
    rows = [row for row in block[first.start() :].split(b"\n") if row.strip(b"\r\t ,;|")]
    heads = {match[1].lower() for row in rows if (match := _TOTAL.match(row))}
    return block.count(b"\n", 0, first.start()) if len(heads) == len(rows) else None


@kernel
def _split(
    data: Bytes,
    delimiter: int,
    slots: Ints,
    width: int,
    max_bytes: int,
    final: bool,
    spans: Ints,
    doubled: Bools,
) -> tuple[Ints, Faults, int]:
    """Fill in the trimmed cells of each row that is not blank. `data` ends in a newline.

    Gives each row's first line and fault, and the bytes used. A row of several lines that turns
    out to be bad costs only its first line, since the cause may be a stray quote.
    """
    lines, faults = np.empty(spans.shape[2], np.int64), np.empty(spans.shape[2], np.uint8)
    count = line = at = 0
    while at < len(data):
        first, cells, filled, breaks = at, 0, 0, 0
        ended = False
        while not ended:
            while data[np.uint64(at)] == 32:
                at += 1
            left, right, quotes = at, _LITERAL, False
            if data[np.uint64(at)] == _QUOTE:
                right, after, inside, quotes = _closing_quote(data, at + 1, delimiter)
                if right == _UNDECIDED and not final and len(data) - first <= max_bytes:
                    return lines[:count], faults[:count], first
                if right >= 0:
                    left, at, breaks = left + 1, after, breaks + inside
            if right < 0:
                while data[np.uint64(at)] != delimiter and data[np.uint64(at)] != _NEWLINE:
                    at += 1
                right, quotes = at, False
            left, right = _trimmed(data, left, right)
            slot = slots[cells] if cells < len(slots) else -1
            if slot >= 0:
                spans[slot, 0, count], spans[slot, 1, count] = left, right
                doubled[slot, count] = quotes
            cells, at = cells + 1, at + 1
            filled = cells if left < right else filled
            ended = data[np.uint64(at - 1)] == _NEWLINE
        lines[count] = line
        faults[count] = _WRONG_COLUMNS if cells < len(slots) or filled > width else 0
        if at - first - 1 > max_bytes:
            faults[count] = _TOO_LARGE
        if faults[count]:
            for slot in range(len(spans)):
                spans[slot, 0, count] = spans[slot, 1, count] = doubled[slot, count] = False
            at, breaks = first + 1, 0
            while data[at - 1] != _NEWLINE:
                at += 1
        count += filled > 0
        line += breaks + 1
    return lines[:count], faults[:count], at


@inline
def _trimmed(data: Bytes, left: int, right: int) -> tuple[int, int]:
    while left < right and data[np.uint64(right - 1)] <= 32:
        right -= 1
    while left < right and data[np.uint64(left)] <= 32:
        left += 1
    return left, right


@inline
def _closing_quote(data: Bytes, at: int, delimiter: int) -> tuple[int, int, int, bool]:
    """Where a quoted cell closes and ends, its line breaks, and whether it has doubled quotes."""
    breaks, quotes = 0, False
    while at < len(data):
        if data[at] == _QUOTE:
            if data[at + 1] != _QUOTE:
                after = at + 1
                while data[after] == 32 or data[after] == 13:
                    after += 1
                ends = data[after] == delimiter or data[after] == _NEWLINE
                return at if ends else _LITERAL, after, breaks, quotes
            at, quotes = at + 1, True
        breaks += data[at] == _NEWLINE
        if breaks > MAX_CELL_LINES:
            return _LITERAL, at, 0, False
        at += 1
    return _UNDECIDED, at, 0, False
