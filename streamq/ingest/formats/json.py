"""JSON files: a record on each line, or a document of any layout."""

import json
from dataclasses import replace

import numpy as np

from streamq.arrays import Bytes, Ints, kernel
from streamq.errors import StreamqError
from streamq.ingest.decoded import CODE
from streamq.ingest.formats.format import split_lines
from streamq.ingest.json_records import JsonReader
from streamq.ingest.records import Records
from streamq.ingest.text import Text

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
        spans, used, opened = _split(lines.data[:-1])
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
        records = self._reader.read(Text(lines.data, start, end), verdicts)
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


@kernel
def _split(data: Bytes) -> tuple[Ints, int, int]:
    """The spans of the outermost objects and scalars, looking through the arrays around them.

    Also where the first incomplete one starts, and how many more arrays are open there.
    """
    spans = np.empty((len(data) // 2 + 1, 2), np.int64)
    count = arrays = depth = at = 0
    first, quoted = -1, False
    while at < len(data):
        byte = data[at]
        if quoted:
            quoted = byte != 34 and byte != 10
            at += byte == 92
        elif depth == 0 and (byte <= 32 or byte == 44 or byte == 91 or byte == 93):
            if first >= 0:
                spans[count, 0], spans[count, 1] = first, at
                count, first = count + 1, -1
            arrays += (byte == 91) - (byte == 93)
        elif depth == 0 and byte == 125:
            return spans[:count], at, arrays
        else:
            first = at if first < 0 else first
            quoted = byte == 34
            depth += (byte == 123) - (byte == 125)
            if depth == 0 and byte == 125:
                spans[count, 0], spans[count, 1] = first, at + 1
                count, first = count + 1, -1
        at += 1
    return spans[:count], len(data) if first < 0 else first, arrays
