"""Reads JSON files: either one record on each line, or a document with any layout."""

import json
from dataclasses import replace

import numpy as np

from streamq._kernels.json_split import split_document
from streamq.errors import StreamqError
from streamq.ingest.formats.format import split_lines
from streamq.ingest.json_reader import JsonReader
from streamq.ingest.reasons import CODE
from streamq.ingest.records import Records
from streamq.ingest.text_column import TextColumn

_MALFORMED, _TRUNCATED = CODE["malformed"], CODE["truncated"]


class JsonLinesFormat:
    """JSON with a record, or an array of records, on each line. Blank lines are skipped."""

    line_based = True

    def __init__(self, reader: JsonReader) -> None:
        self._reader = reader

    def read(self, block: bytes, line: int, final: bool) -> tuple[Records, int]:
        lines = split_lines(block)
        non_blank = lines.end > lines.start
        indented = np.flatnonzero(non_blank & (lines.data[lines.start] <= 32))
        non_blank[indented] = [bool(text.strip()) for text in lines.take(indented).to_list()]
        line_indices = np.flatnonzero(non_blank)
        records = self._reader.read(lines.take(line_indices))
        rows = line_indices[records.rows]
        # A malformed last line without a line ending was cut short. But if that line gave several
        # records, it was a complete array.
        if (last := rows == len(lines) - 1).sum() == 1:
            records.reject_codes[last & (records.reject_codes == _MALFORMED)] = _TRUNCATED
        return replace(records, rows=rows + line), len(block)


class JsonDocumentFormat:
    """An array of records, or records one after another, with line breaks anywhere."""

    line_based = False

    def __init__(self, reader: JsonReader) -> None:
        self._reader = reader
        self._open_arrays = 0

    def read(self, block: bytes, line: int, final: bool) -> tuple[Records, int]:
        lines = split_lines(block)
        spans, consumed, opened = split_document(lines.data[:-1])
        self._open_arrays += opened
        if block[consumed:].startswith(b"}") or (final and _is_damaged(block[consumed:])):
            line += block.count(b"\n", 0, consumed)
            raise StreamqError(
                f"line {line}: the JSON is damaged, so its records cannot be told apart. "
                "Repair it, or write one record a line."
            )
        reject_codes = np.zeros(len(spans), np.uint8)
        # If the input ends inside a record or an array, add one record to report the truncation.
        if final and (consumed < len(block) or self._open_arrays > 0):
            last = min(consumed, len(block) - 1)
            spans, consumed = np.vstack([spans, [last, last]]), len(block)
            reject_codes = np.append(reject_codes, np.uint8(_TRUNCATED))
        start, end = np.ascontiguousarray(spans.T)
        records = self._reader.read(TextColumn(lines.data, start, end), reject_codes)
        return replace(
            records, rows=np.searchsorted(lines.end, start[records.rows]) + line
        ), consumed


def _is_damaged(rest: bytes) -> bool:
    """Return whether the unfinished record `rest` is damaged, and not merely cut short.

    It is damaged if it has a syntax error before its last few characters.
    """
    text = rest.decode(errors="replace").rstrip()
    try:
        json.loads(text, parse_int=str)
    except json.JSONDecodeError as error:
        return not error.msg.startswith("Unterminated") and error.pos < len(text) - 12
    except RecursionError:
        return True
    return False
