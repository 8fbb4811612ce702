"""Reads a JSON document, in which a record may take any number of lines."""

import json
from dataclasses import replace

import numpy as np

from streamq._kernels.json_split import split_document
from streamq.errors import StreamqError
from streamq.ingest.formats.format import split_lines
from streamq.ingest.line_reader import LineReader, read_within_limit
from streamq.ingest.reasons import CODE
from streamq.ingest.records import Records
from streamq.ingest.text_column import TextColumn

_TRUNCATED = CODE["truncated"]


class JsonDocumentFormat:
    """An array of records, or records one after another, with line breaks anywhere."""

    line_based = False

    def __init__(self, reader: LineReader, max_bytes: int) -> None:
        self._reader, self._max_bytes = reader, max_bytes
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
        texts = TextColumn(lines.data, start, end)
        records = read_within_limit(self._reader, texts, self._max_bytes, reject_codes)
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
