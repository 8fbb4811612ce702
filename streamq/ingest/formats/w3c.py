"""Reads W3C extended logs, as IIS and CloudFront write them."""

import codecs
from dataclasses import replace

import numpy as np

from streamq.arrays import Ints
from streamq.config.log_format import W3C_FIELDS, parse_w3c_fields
from streamq.ingest.decoder import Decoder
from streamq.ingest.formats.format import split_lines
from streamq.ingest.formats.lines import non_blank_rows, note_cut_field, reject_cut_line
from streamq.ingest.line_reader import LineReader, merge, read_within_limit, renumber
from streamq.ingest.reasons import CODE
from streamq.ingest.records import Records
from streamq.ingest.text_column import TextColumn


class W3cFormat:
    """The `TextFormat` in which the latest `#Fields:` line names the fields of those below it.

    Until there is one, the setting `log_format` does. Other lines that start with `#` are skipped.
    """

    line_based = True

    def __init__(self, decoder: Decoder) -> None:
        self._decoder = decoder
        self._fields_line = ""
        self._reader: LineReader | None = None
        self._use(decoder.config.log_format, tabs=False)

    def read(self, block: bytes, line: int, final: bool) -> tuple[Records, int]:
        lines = split_lines(block)
        rows = non_blank_rows(lines)
        # Where files were joined, a byte-order mark may come before the `#`.
        may_be_comment = np.isin(lines.data[lines.start[rows]], (ord("#"), codecs.BOM_UTF8[0]))
        is_record = np.ones(len(rows), np.bool_)
        parts, first = [], 0
        for index in np.flatnonzero(may_be_comment).tolist():
            text = block[lines.start[rows[index]] : lines.end[rows[index]]]
            comment = text.decode("utf-8-sig", "replace").strip()
            is_record[index] = not comment.startswith("#")
            if comment.startswith(W3C_FIELDS) and comment != self._fields_line:
                parts.append(self._read_rows(lines, rows[first:index][is_record[first:index]]))
                first = index
                self._use(comment, tabs=b"\t" in block)
        records = merge([*parts, self._read_rows(lines, rows[first:][is_record[first:]])])
        reject_cut_line(records, lines)
        return note_cut_field(replace(records, rows=records.rows + line), block), len(block)

    def _use(self, fields_line: str, *, tabs: bool) -> None:
        self._fields_line, self._reader = fields_line, None
        if parse_w3c_fields(fields_line):
            self._reader = self._decoder.readers.w3c(fields_line, tabs_first=tabs)

    def _read_rows(self, lines: TextColumn, rows: Ints) -> Records:
        if self._reader is None:
            return Records({}, rows, np.full(len(rows), CODE["malformed"], np.uint8), dict)
        max_bytes = self._decoder.config.max_message_bytes
        return renumber(read_within_limit(self._reader, lines.take(rows), max_bytes), rows)
