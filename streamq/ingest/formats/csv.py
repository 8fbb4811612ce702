"""CSV and its relatives, split a row at a time so that a bad row costs only itself."""

import codecs
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from streamq._kernels.csv_split import (
    split_rows,
)
from streamq.config.input import InputConfig
from streamq.errors import StreamqError
from streamq.ingest.formats.decimal_mark import DecimalMark
from streamq.ingest.reasons import CODE
from streamq.ingest.records import Fields, Records
from streamq.ingest.text_column import TextColumn

_TOTAL = re.compile(rb'^"?((grand )?totals?|sum|average|mean):?"? *[,;\t|]', re.I | re.MULTILINE)


class CsvFormat:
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
        rows, faults, used = split_rows(data, *shape, final, spans, doubled)
        count = len(rows)
        for slot, row in zip(*np.nonzero(doubled[:, :count]), strict=True):
            start, end = spans[slot, :, row]
            cell = data[start:end].tobytes().replace(b'""', b'"')
            data[start : start + len(cell)], spans[slot, 1, row] = list(cell), start + len(cell)
        columns = {
            name: TextColumn(data, *spans[self._slots[place], :, :count])
            for name, place in self._places.items()
        }
        notes = {}
        if unterminated and count and rows[-1] == spans.shape[2] - 1:
            if faults[-1] == CODE["wrong_columns"]:
                faults[-1] = CODE["truncated"]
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
