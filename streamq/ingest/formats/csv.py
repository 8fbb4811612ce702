"""Reads CSV and other delimited text row by row, so that a bad row does not affect the others."""

import codecs
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from streamq._kernels.constants import RejectCodes
from streamq._kernels.csv_split import split_rows
from streamq.arrays import Ints
from streamq.config.input import InputConfig
from streamq.errors import StreamqError
from streamq.ingest.configured_fields import ConfiguredFields
from streamq.ingest.field_sample import TableSample
from streamq.ingest.formats.csv_sample import sample_table
from streamq.ingest.formats.decimal_mark import DecimalMarkDetector
from streamq.ingest.formats.field_limit import FieldLimit, named_width
from streamq.ingest.reasons import CODE
from streamq.ingest.records import Records
from streamq.ingest.text_column import TextColumn

_TOTAL_ROW = re.compile(
    rb'^"?((grand )?totals?|sum|average|mean):?"? *[,;\t|]', re.I | re.MULTILINE
)


class CsvFormat:
    """The `TextFormat` for a table whose columns are named by `header`, or by position.

    A table without a header has an empty name for each column.

    `header_line` is the header as it appears in the text, so that repeats of it can be skipped.
    `first_rows` is the text below it, so that an error can give advice from its contents.
    """

    line_based = True

    def __init__(
        self,
        config: InputConfig,
        fields: ConfiguredFields,
        header: Sequence[str],
        delimiter: str,
        header_line: bytes = b"",
        first_rows: bytes = b"",
    ) -> None:
        self._header, self._header_line, self._delimiter = header, header_line, ord(delimiter)
        self._fields, self._max_bytes = fields, config.max_message_bytes
        self._column_indices = fields.column_indices(header)
        fields.require(self._column_indices, lambda: self._sample(first_rows))
        used_columns = sorted(set(self._column_indices.values()))
        self._slots = np.full(max(named_width(header), used_columns[-1] + 1), -1)
        self._field_limit = FieldLimit(len(self._slots), len(header))
        self._slots[used_columns] = range(len(used_columns))
        self._mark_detector = DecimalMarkDetector(config, fields, delimiter)
        self._any_accepted = False

    def read(self, block: bytes, line: int, final: bool) -> tuple[Records, int]:
        unterminated, body = not block.endswith(b"\n"), self._blank_repeated_headers(block)
        self._refuse_reordered_header(body, line)
        data = np.frombuffer(bytearray(body), np.uint8)
        spans = np.zeros((self._slots.max() + 1, 2, block.count(b"\n") + 1), np.int64)
        doubled = np.zeros((len(spans), spans.shape[2]), np.bool_)
        first_total = _first_total_line(block) if final else None

        def split() -> tuple[Ints, RejectCodes, Ints, int]:
            layout = self._delimiter, self._slots, len(self._header), self._field_limit.most
            return split_rows(data, *layout, self._max_bytes, final, spans, doubled)

        rows, reject_codes, field_counts, consumed = split()
        # Totals, and a last row that may be cut short, say nothing of how the other rows end.
        ordinary = rows < (spans.shape[2] - 1 if first_total is None else first_total)
        if not final and self._field_limit.needs_more_rows(field_counts[ordinary]):
            rows, reject_codes, consumed = rows[:0], reject_codes[:0], 0
        else:
            self._field_limit.learn(field_counts[ordinary])
            if (field_counts[reject_codes == 0] > self._field_limit.most).any():
                rows, reject_codes, _, consumed = split()
        count = len(rows)
        # Unescape doubled quotes in place.
        for slot, row in zip(*np.nonzero(doubled[:, :count]), strict=True):
            start, end = spans[slot, :, row]
            field = data[start:end].tobytes().replace(b'""', b'"')
            data[start : start + len(field)], spans[slot, 1, row] = list(field), start + len(field)
        columns = {
            name: TextColumn(data, *spans[self._slots[index], :, :count])
            for name, index in self._column_indices.items()
        }
        notes = {}
        # A last row without a line ending may have been cut short.
        if unterminated and count and rows[-1] == spans.shape[2] - 1:
            if reject_codes[-1] == CODE["wrong_columns"]:
                reject_codes[-1] = CODE["truncated"]
            elif self._slots[-1] >= 0:
                notes["unterminated_line"] = 1
        if first_total is not None:
            reject_codes[(rows >= first_total) & (reject_codes == 0)] = CODE["total_row"]
        if not self._any_accepted and len(widths := field_counts[:count][reject_codes == 0]):
            self._any_accepted = True
            # A delimiter that ends every row looks the same as one inside a field of every row.
            if widths.min() > len(self._header) > 1:
                notes["extra_field"] = 1
        decimal_mark = self._mark_detector.detect(columns, reject_codes == 0, rows + line)
        columns = {
            name: replace(column, decimal_mark=decimal_mark) for name, column in columns.items()
        }
        joined = self._fields.with_arm(columns)
        records = Records(joined, rows + line, reject_codes, lambda: self._sample(body), notes)
        return records, min(consumed, len(block))

    def _sample(self, block: bytes) -> TableSample:
        return sample_table(block, self._header, self._delimiter, self._max_bytes)

    def _refuse_reordered_header(self, block: bytes, line: int) -> None:
        """Raise `StreamqError` if `block` has a header with the columns in a different order.

        That can happen when several tables are concatenated into one file.
        """
        indices = {self._header[index].encode(): index for index in self._column_indices.values()}
        indices.pop(b"", None)
        if not self._header_line or not indices or not all(name in block for name in indices):
            return
        known = {name.encode() for name in self._header}
        for line_number, text in enumerate(block.split(b"\n"), line):
            if all(name in text for name in indices):
                row = text.removeprefix(codecs.BOM_UTF8).split(bytes([self._delimiter]))
                found = {field.strip(b'" \r'): index for index, field in enumerate(row)}
                is_header = indices.keys() <= found.keys() and len(known & found.keys()) > 1
                if is_header and not indices.items() <= found.items():
                    raise StreamqError(
                        f"line {line_number}: a second header has the columns in another order. "
                        "Pass each table as a file of its own."
                    )

    def _blank_repeated_headers(self, block: bytes) -> bytes:
        """Overwrite any repeat of the header with spaces, and end the block with a newline."""
        block = block if block.endswith(b"\n") else block + b"\n"
        if not self._header_line or self._header_line not in block:
            return block
        repeats = (self._header_line, b"\xef\xbb\xbf" + self._header_line)
        lines = block.split(b"\n")
        return b"\n".join(b" " * len(line) if line in repeats else line for line in lines)


def _first_total_line(block: bytes) -> int | None:
    """Return the line on which the table's closing total rows start, or None if it has none.

    A total row starts with a title such as "Total" or "Mean". Such rows count as totals only if no
    ordinary row follows the first of them, and no title is repeated.
    """
    last = block.rstrip(b"\r\n\t ,;|").rfind(b"\n") + 1
    if not _TOTAL_ROW.match(block, last) or not (first := _TOTAL_ROW.search(block)):
        return None
    rows = [row for row in block[first.start() :].split(b"\n") if row.strip(b"\r\t ,;|")]
    titles = {match[1].lower() for row in rows if (match := _TOTAL_ROW.match(row))}
    return block.count(b"\n", 0, first.start()) if len(titles) == len(rows) else None
