"""JSON files: a record on each line, or a document of any layout."""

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


class JsonLines:
    by_line = True

    def __init__(self, reader: JsonReader) -> None:
        self._reader = reader

    def read(self, block: bytes, line: int, final: bool) -> tuple[Records, int]:
        lines = split_lines(block)
        filled = lines.end > lines.start
        indented = np.flatnonzero(filled & (lines.data[lines.start] <= 32))
        filled[indented] = [bool(cell.strip()) for cell in lines.take(indented).cells()]
        numbers = np.flatnonzero(filled)
        records = self._reader.read(lines.take(numbers))
        rows = numbers[records.rows]
        if (last := rows == len(lines) - 1).sum() == 1:  # An array that gave several was whole.
            records.faults[last & (records.faults == _MALFORMED)] = _TRUNCATED
        return replace(records, rows=rows + line), len(block)


class JsonDocument:
    """An array of records, or records one after another, with line breaks anywhere."""

    by_line = False

    def __init__(self, reader: JsonReader) -> None:
        self._reader = reader
        self._open_arrays = 0

    def read(self, block: bytes, line: int, final: bool) -> tuple[Records, int]:
        lines = split_lines(block)
        spans, used, opened = split_document(lines.data[:-1])
        self._open_arrays += opened
        if block[used:].startswith(b"}") or (final and _damaged(block[used:])):
            line += block.count(b"\n", 0, used)
            raise StreamqError(
                f"line {line}: the JSON is damaged, so its records cannot be told apart. "
                "Repair it, or write one record a line."
            )
        verdicts = np.zeros(len(spans), np.uint8)
        if final and (used < len(block) or self._open_arrays > 0):
            last = min(used, len(block) - 1)
            spans, used = np.vstack([spans, [last, last]]), len(block)
            verdicts = np.append(verdicts, np.uint8(_TRUNCATED))
        start, end = np.ascontiguousarray(spans.T)
        records = self._reader.read(TextColumn(lines.data, start, end), verdicts)
        return replace(records, rows=np.searchsorted(lines.end, start[records.rows]) + line), used


def _damaged(rest: bytes) -> bool:
    """Whether `rest`, which never closes, goes wrong before its last few characters."""
    text = rest.decode(errors="replace").rstrip()
    try:
        json.loads(text, parse_int=str)
    except json.JSONDecodeError as error:
        return not error.msg.startswith("Unterminated") and error.pos < len(text) - 12
    except RecursionError:
        return True
    return False
