"""Detects the format of a text from its first lines. The file's name is not used."""

import json
import re

from streamq.errors import ConfigError, StreamqError
from streamq.ingest.decoder import Decoder
from streamq.ingest.formats.detect_log import configured_log, detect_log, has_prefixes, is_text_log
from streamq.ingest.formats.format import TextFormat
from streamq.ingest.formats.hlog import INTERVAL_LINE, HistogramLogFormat
from streamq.ingest.formats.json import JsonDocumentFormat
from streamq.ingest.formats.lines import LinesFormat, TextLogFormat
from streamq.ingest.formats.table_layout import detect_table, has_usable_header
from streamq.ingest.line_reader import LineReader
from streamq.ingest.percentile_tables import refuse_percentile_report

HEAD_LINES = 100
"""A header must be among this many lines from the top."""

_HEAD_BYTES = 2**20
# How many lines to wait for a header on a live stream. `tail` starts by printing this many.
_HEADER_WAIT_LINES = 10
_ARRAY = re.compile(rb'\[\s*([{\[\]"]|null|$|[\d.]+\s*(,|\]\s*$))')
_OBJECT = re.compile(rb'\{\s*(["}]|$)')
_XML = re.compile(rb"<(\?xml|!--|!DOCTYPE|[A-Za-z][\w:.-]*(\s+[\w:.-]+=|/?>))", re.I)


def detect_format(head: bytes, decoder: Decoder, final: bool) -> tuple[TextFormat, int] | None:
    """Return the format and the number of bytes before its first record.

    `head` is the text so far, and `final` says whether the input ends there. Returns None if more
    text is needed to decide.
    """
    if log := configured_log(decoder):
        return log, 0
    *lines, rest = head[:_HEAD_BYTES].split(b"\n", HEAD_LINES)
    head_complete = final or len(head) >= _HEAD_BYTES
    if head_complete and len(lines) < HEAD_LINES:
        lines.append(rest)
    content = [text for line in lines if (text := line.strip()) and not text.startswith(b"#")]
    must_decide = head_complete or len(content) >= _HEADER_WAIT_LINES
    if content and _starts_json(content[0]):
        return _detect_json_format(lines, decoder, must_decide)
    if content and decoder.config.format in ("json", "otlp"):
        if any(map(_starts_json, content)):
            return _detect_json_format(lines, decoder, must_decide)
        return (TextLogFormat(decoder, _json_reader(decoder)), 0) if must_decide else None
    if content and (
        content[0].startswith(b'"StartTimestamp"') or INTERVAL_LINE.fullmatch(content[0])
    ):
        return HistogramLogFormat(decoder.config, decoder.fields), 0
    has_header = has_usable_header(lines, decoder)
    if not has_header:
        refuse_percentile_report(content)
        if content and _XML.match(content[0]):
            raise StreamqError(
                "this is XML, which streamq does not read. Save the results as CSV, as JMeter "
                "does with -Jjmeter.save.saveservice.output_format=csv."
            )
        has_json = any(map(_starts_json, content))
        if log := detect_log(lines, content, decoder, must_decide and not has_json):
            return log, 0
        if has_json:
            return _detect_json_format(lines, decoder, must_decide)
    try:
        if table := detect_table(lines, content, decoder, must_decide):
            return table[0], _total_bytes(lines[: table[1]])
    except StreamqError as error:
        # An error of its own kind has recognized the text, and already says what it is.
        is_specific = type(error) is not StreamqError and not isinstance(error, ConfigError)
        if has_header or is_specific or not is_text_log(content):
            raise
        # A container may print many lines as it starts, so wait for the rest of the head.
        if not head_complete and len(lines) < HEAD_LINES and has_prefixes(content):
            return None
        raise StreamqError(
            "this is a text log in a format that streamq does not know. Pass the server's own "
            "format with --log-format: nginx's log_format, Apache's LogFormat or a W3C #Fields: "
            "line. If its records start further down, name their format with --format."
        ) from None
    if not content and len(lines) >= HEAD_LINES:
        raise StreamqError(f"there is no record or header in the first {HEAD_LINES} lines.")
    return None


def _json_reader(decoder: Decoder) -> LineReader:
    return decoder.readers.configured or decoder.readers.json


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
    reader, max_bytes = _json_reader(decoder), decoder.config.max_message_bytes
    line_based = _is_json_lines(content, max_bytes, must_decide)
    if line_based is None:
        return None
    if line_based:
        return LinesFormat(reader, max_bytes), 0
    return JsonDocumentFormat(reader, max_bytes), _total_bytes(lines[:title_lines])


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
