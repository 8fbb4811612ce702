"""Reads text that has a record on each line and no header: JSON lines, and text logs."""

import re
from dataclasses import replace

import numpy as np

from streamq.arrays import Ints
from streamq.errors import ConfigError
from streamq.ingest.decoder import Decoder
from streamq.ingest.formats.format import split_lines
from streamq.ingest.line_reader import LineReader, read_within_limit, renumber
from streamq.ingest.logs.prefixes import without_prefixes
from streamq.ingest.reasons import CODE
from streamq.ingest.records import Records
from streamq.ingest.text_column import TextColumn, as_text

_EXAMINED_BYTES = 10_000


class LinesFormat:
    """The `TextFormat` that gives each line to `reader`. Blank lines are skipped."""

    line_based = True

    def __init__(self, reader: LineReader, max_bytes: int) -> None:
        self._reader, self._max_bytes = reader, max_bytes

    def read(self, block: bytes, line: int, final: bool) -> tuple[Records, int]:
        lines = split_lines(block)
        rows = non_blank_rows(lines)
        records = renumber(read_within_limit(self._reader, lines.take(rows), self._max_bytes), rows)
        reject_cut_line(records, lines)
        return replace(records, rows=records.rows + line), len(block)


class TextLogFormat(LinesFormat):
    """Lines whose format was named by a setting, or in which a cut can go unseen."""

    def __init__(self, decoder: Decoder, reader: LineReader) -> None:
        super().__init__(reader, decoder.config.max_message_bytes)
        self._decoder = decoder
        self._any_fitted = False

    def read(self, block: bytes, line: int, final: bool) -> tuple[Records, int]:
        records, consumed = super().read(block, line, final)
        if len(records) and not self._any_fitted:
            self._any_fitted = not records.reject_codes.all()
            if final and not self._any_fitted:
                raise ConfigError(self._why_nothing_fits(block))
            if self._any_fitted and self._decoder.config.log_format:
                # The format lists every field, so there is no need to read on to miss one.
                present = {*records.columns, "prefix.name", "prefix.time"}
                self._decoder.fields.require(present, records.sample_fields)
        return note_cut_field(records, block), consumed

    def _why_nothing_fits(self, block: bytes) -> str:
        config = self._decoder.config
        if not config.log_format and config.format in ("auto", "logfmt"):
            if key := _key_before_loose_word(block, self._decoder.fields.names):
                return (
                    f'no line is valid logfmt: the value of "{key}" is followed by a word that may '
                    f'be part of it. Quote the value, as in {key}="...", give the word a key, or '
                    "describe the line with --log-format."
                )
            if config.format == "auto":
                return (
                    "the lines have key=value pairs, but none is valid logfmt. Look for an "
                    "unclosed quote or a repeated key, or describe the line with --log-format."
                )
        if not config.log_format:
            return f"no line is in the format {config.format}. Correct --format, or leave it out."
        reader, lines = self._decoder.readers.log_format, split_lines(block)
        variable = reader.furthest_variable(without_prefixes(lines))
        where = f"at {variable.spelling} or the text after it" if variable else "at its start"
        return (
            f"no line fits --log-format: the closest differs {where}. "
            "Pass the whole format that the server used for this log."
        )


def _key_before_loose_word(block: bytes, keys: list[str]) -> str | None:
    """Return the first of `keys` whose unquoted value is followed by a word that is not a pair."""
    text = block[:_EXAMINED_BYTES].rpartition(b"\n")[0] or block[:_EXAMINED_BYTES]
    unquoted = re.sub(r'"([^"\\\n]|\\.)*"', '""', text.decode(errors="replace"))
    rest = r'=[^\s"]*[ \t]+[^\s=]+(?!\S)'
    return next(
        (key for key in keys if re.search(rf"(?<!\S){re.escape(key)}{rest}", unquoted)), None
    )


def non_blank_rows(lines: TextColumn) -> Ints:
    """Return the indices of the lines that have more than whitespace."""
    non_blank = lines.end > lines.start
    indented = np.flatnonzero(non_blank & (lines.data[lines.start] <= 32))
    non_blank[indented] = [bool(text.strip()) for text in lines.take(indented).to_list()]
    return np.flatnonzero(non_blank)


def reject_cut_line(records: Records, lines: TextColumn) -> None:
    """If the last of `lines` has no line ending and does not fit, say that it was cut short."""
    # If that line gave several records, it was a complete array.
    is_last = records.rows[-2:] == len(lines) - 1
    if is_last.sum() == 1 and records.reject_codes[-1] in (
        CODE["malformed"],
        CODE["wrong_columns"],
    ):
        records.reject_codes[-1] = CODE["truncated"]


def note_cut_field(records: Records, block: bytes) -> Records:
    """Add a note if `block` has no last line ending, and ends in a field that is read."""
    if len(records) and not records.reject_codes[-1] and not block.endswith(b"\n"):
        last = np.array([len(records) - 1])
        fields = [as_text(column).take(last).to_list()[0] for column in records.columns.values()]
        if block.endswith(tuple(filter(None, fields))):
            return replace(records, notes={"unterminated_line": 1})
    return records
