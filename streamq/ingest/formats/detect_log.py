"""Recognizes a log from its first lines, by trying each reader on them."""

import re

import numpy as np

from streamq.config.log_format import W3C_FIELDS, parse_w3c_fields
from streamq.ingest.decoder import Decoder
from streamq.ingest.formats.format import TextFormat
from streamq.ingest.formats.lines import LinesFormat, TextLogFormat
from streamq.ingest.formats.w3c import W3cFormat
from streamq.ingest.line_reader import has_any
from streamq.ingest.logs.prefixes import without_prefixes
from streamq.ingest.text_column import TextColumn

_PAIRS = re.compile(rb'([^\s",;|=]+ +)*[\w.-]+=\S.*\s[\w.-]+=')
"""A line that is plainly logfmt, and not a table's row or an access log with pairs in it."""
_ACCESS_TIME = re.compile(rb"\[\d\d/\w{3}/\d{4}:")
_WORDS = re.compile(rb"((?:[^\s,;|]|(?<=:\d\d),(?=\d{3}\b))+ +){2}[^\s,;|]")
"""A line that starts with three words. A comma may come before a time's milliseconds."""


def configured_log(decoder: Decoder) -> TextFormat | None:
    """Return the format of text log that the settings name, if any."""
    if decoder.config.log_format.startswith(W3C_FIELDS):
        return W3cFormat(decoder)
    reader = decoder.readers.configured
    is_json = decoder.config.format in ("json", "otlp")
    return TextLogFormat(decoder, reader) if reader and not is_json else None


def detect_log(
    lines: list[bytes], content: list[bytes], decoder: Decoder, must_decide: bool
) -> TextFormat | None:
    """Return the format if this is a text log, or JSON behind prefixes or encoded twice.

    `content` has those of `lines` that are neither blank nor comments. A format in which a line
    has a value is preferred. Failing that, and only if `must_decide`, one that the lines fit will
    do, so that the error can list its fields.
    """
    if not content and not must_decide:
        return None
    comments = (line.decode(errors="replace") for line in lines if line.startswith(b"#"))
    if any(text.startswith(W3C_FIELDS) and parse_w3c_fields(text)[1:] for text in comments):
        return W3cFormat(decoder)
    if not content:
        return None
    readers, head = decoder.readers, TextColumn.of(content)
    as_json = LinesFormat(readers.json, decoder.config.max_message_bytes)
    json_records = readers.json.read(head)
    if (found := has_any(json_records, decoder.config.value)).any():
        first = content[json_records.rows[found][0]]
        is_plain = first.startswith((b"{", b"[")) and not first.startswith(b"[pod/")
        return None if is_plain else as_json
    for reader in readers.presets.values():
        if not reader.read(head).reject_codes.all():
            return TextLogFormat(decoder, reader)
    pairs = readers.logfmt.read(head)
    # A few pairs under a header are the text of a table's cells.
    in_table = _is_like_header(content) and 2 * np.count_nonzero(pairs.reject_codes) > len(pairs)
    if not in_table and not decoder.fields.find_missing(pairs.columns, strict=False):
        return TextLogFormat(decoder, readers.logfmt)
    if not must_decide:
        return None
    bodies = without_prefixes(head).to_list()
    if 2 * sum(bool(_PAIRS.match(body)) for body in bodies) >= len(bodies):
        return TextLogFormat(decoder, readers.logfmt)

    fitting = int((json_records.reject_codes == 0).sum())
    return as_json if fitting and (has_prefixes(content) or 2 * fitting >= len(head)) else None


def has_prefixes(content: list[bytes]) -> bool:
    """Whether most lines have the prefix of a container."""
    lines = TextColumn.of(content)
    return 2 * int((without_prefixes(lines).start > lines.start).sum()) > len(lines)


def is_text_log(content: list[bytes]) -> bool:
    """Whether most lines look like those of a log, and the first is not a table's header."""
    bodies = without_prefixes(TextColumn.of(content)).to_list()
    like_log = [bool(_WORDS.match(body) or _ACCESS_TIME.search(body)) for body in bodies]
    return 2 * sum(like_log) > len(content) and not _is_like_header(content)


def _is_like_header(content: list[bytes]) -> bool:
    """Whether the first line has a delimiter and no digit, and is not a container's."""
    first = content[0][:10_000]
    has_delimiter = any(delimiter in first for delimiter in b",\t;|")
    return has_delimiter and not re.search(rb"\d", first) and not has_prefixes(content)
