"""Builds the reader for each format of line, and the reader that tells formats apart."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from streamq.config.input import InputConfig
from streamq.config.log_format import W3C_FIELDS, parse_log_format, parse_w3c_fields
from streamq.ingest.json_reader import JsonReader
from streamq.ingest.line_reader import LineReader, lines_to_retry, renumber, replace_rows, take
from streamq.ingest.logs.logfmt import LogfmtReader
from streamq.ingest.logs.pattern import delimited_pattern, template_pattern
from streamq.ingest.logs.pattern_reader import PatternReader
from streamq.ingest.logs.prefixes import PrefixReader
from streamq.ingest.logs.presets import PRESETS, preset_fields, preset_patterns
from streamq.ingest.otlp.reader import OtlpReader
from streamq.ingest.records import Records
from streamq.ingest.text_column import TextColumn


class LineReaders:
    """The readers of the fields `names` in each format."""

    def __init__(self, config: InputConfig, names: Sequence[str]) -> None:
        self._config, self._names = config, names
        self.json = self._with_prefixes(
            JsonReader(names, config.max_message_bytes, config.value, config.arm)
        )
        self.logfmt = PrefixReader(LogfmtReader(names, config.arm), names, whole_first=False)

    @cached_property
    def for_messages(self) -> LineReader:
        """The reader of Kafka messages, which have no header and no first lines to go by."""
        return self.configured or _FallbackReader(self.json, lambda: self._text_readers)

    @cached_property
    def configured(self) -> LineReader | None:
        """The reader that `format` or `log_format` names, if one is set."""
        name, text = self._config.format, self._config.log_format
        if text.startswith(W3C_FIELDS):
            return self.w3c(text)
        if text:
            texts, variables = parse_log_format(text)
            # If the log's own first field looks like a prefix, dropping it would shift the rest.
            like_prefix = "|" in texts[1] or variables[0].name in ("time", "time_iso8601")
            return self.log_format if like_prefix else self._with_prefixes(self.log_format)
        if name in PRESETS:
            return self.presets[name]
        if name == "otlp":
            return OtlpReader(self._names, self._config.arm)
        return {"json": self.json, "logfmt": self.logfmt}.get(name)

    @cached_property
    def log_format(self) -> PatternReader:
        """The reader of the nginx or Apache format in the setting `log_format`."""
        pattern = template_pattern(parse_log_format(self._config.log_format))
        return PatternReader([pattern], self._names, self._config)

    @cached_property
    def presets(self) -> dict[str, LineReader]:
        """The reader of each preset, by name."""
        return {
            name: self._with_prefixes(
                PatternReader(preset_patterns(name), self._names, self._config)
            )
            for name in PRESETS
        }

    def w3c(self, fields_line: str, *, tabs_first: bool = False) -> PatternReader:
        """The reader of the lines under a `#Fields:` line. `tabs_first` affects only its speed."""
        names = parse_w3c_fields(fields_line)
        delimiters = "," if "," in fields_line else "\t " if tabs_first else " \t"
        # IIS does not quote, so a field that starts with a quote may have no closing one.
        patterns = [
            delimited_pattern(names, delimiter, quotes=quotes)
            for quotes in (True, False)
            for delimiter in delimiters
        ]
        return PatternReader(patterns, self._names, self._config, "wrong_columns")

    @cached_property
    def _text_readers(self) -> list[LineReader]:
        """The readers that need no setting. The presets that have a value field come first."""
        values = set(self._config.value)
        first = [reader for name, reader in self.presets.items() if preset_fields(name) & values]
        return [*first, self.logfmt, *(one for one in self.presets.values() if one not in first)]

    def _with_prefixes(self, reader: LineReader) -> LineReader:
        return PrefixReader(reader, self._names, whole_first=True)


class _FallbackReader:
    """Reads each line as JSON, or failing that with the first of the other readers that it fits."""

    def __init__(self, json: LineReader, others: Callable[[], Sequence[LineReader]]) -> None:
        self._json, self._others = json, others

    def read(self, lines: TextColumn) -> Records:
        records = self._json.read(lines)
        if not np.count_nonzero(records.reject_codes):
            return records
        rows = lines_to_retry(records, lines)
        rows = rows[(np.bincount(records.rows)[rows] == 1) & (lines.end > lines.start)[rows]]
        for reader in self._others() if len(rows) else ():
            found = renumber(reader.read(lines.take(rows)), rows)
            fits = found.reject_codes == 0
            if fits.all():
                return replace_rows(records, found)
            records, rows = replace_rows(records, take(found, fits)), rows[~fits]
        return records
