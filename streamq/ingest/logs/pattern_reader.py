"""Reads the lines of a log whose fields come in a fixed order."""

from collections.abc import Sequence

import numpy as np

from streamq._kernels.log_match import match_lines
from streamq._kernels.log_times import join_dates_and_times
from streamq.arrays import Bytes, Ints
from streamq.config.input import InputConfig
from streamq.config.log_format import Variable
from streamq.ingest.field_sample import SAMPLE_RECORDS, FieldSample
from streamq.ingest.logs.pattern import Pattern, field_names, needed_patterns
from streamq.ingest.reasons import CODE
from streamq.ingest.records import Records
from streamq.ingest.text_column import TextColumn, as_text

_DEFAULT_TIME = InputConfig.model_fields["time"].default
_TIMES = ("msec", "time_iso8601", "time_local", "time", "timestamp", "date-time")
"""The fields that give a line's time, the most precise first."""


class PatternReader:
    """Reads the fields `names` from each line, with the first of `patterns` that fits all of it.

    The default time field stands for the log's own time. A line that fits no pattern is rejected
    for `reason`.
    """

    def __init__(
        self,
        patterns: Sequence[Pattern],
        names: Sequence[str],
        config: InputConfig,
        reason: str = "malformed",
    ) -> None:
        self._patterns, self._config, self._reason = patterns, config, reason
        self._variables = [step.variable for steps in patterns for step in steps if step.variable]
        self._sources = {name: found for name in names if (found := self._find_sources(name))}
        """The variable of each configured field, or two for a date and a time of day."""
        self._slots = list(
            dict.fromkeys(name for found in self._sources.values() for name in found)
        )
        needed = needed_patterns(patterns, self._slots)
        self._program = _compile(needed, self._slots)
        self._names_in = list(map(field_names, needed))

    def read(self, lines: TextColumn) -> Records:
        spans, fitted, _ = self._match(lines)
        used = np.flatnonzero(np.bincount(fitted + 1)[1:])
        seen = {name for pattern in used for name in self._names_in[pattern]}
        columns = {
            name: _column(lines, [spans[self._slots.index(one)] for one in sources])
            for name, sources in self._sources.items()
            if seen.issuperset(sources)
        }
        return Records(
            columns,
            np.arange(len(lines)),
            (fitted < 0) * np.uint8(CODE[self._reason]),
            lambda: self._sample_fields(lines.take(np.flatnonzero(fitted >= 0)[:SAMPLE_RECORDS])),
        )

    def furthest_variable(self, lines: TextColumn) -> Variable | None:
        """The variable at which the line that comes closest to fitting stops, if any is reached."""
        needed = needed_patterns(self._patterns, self._slots)
        return [step for steps in needed for step in steps][self._match(lines)[2]].variable

    def _match(self, lines: TextColumn) -> tuple[Ints, Ints, int]:
        spans = np.zeros((len(self._slots), 2, len(lines)), np.int64)
        return spans, *match_lines(lines.data, lines.start, lines.end, *self._program, spans)

    def _find_sources(self, name: str) -> list[str]:
        """Find a field by its name, by its spelling in the format, or else in another case."""
        known = [variable.name for variable in self._variables]
        found = [name] if name in known else []
        found = found or [v.name for v in self._variables if name in (v.spelling, v.spelling[1:])]
        if not found and len(alike := {one for one in known if one.lower() == name.lower()}) == 1:
            found = list(alike)
        if not found and name == _DEFAULT_TIME:
            # W3C spells its time of day plainly `time`, and it is of no use without a date.
            times = {v.name for v in self._variables if v.spelling != "time" or "date" in known}
            found = [time for time in _TIMES if time in times]
        is_time = name in (self._config.time, _DEFAULT_TIME)
        if is_time and found[:1] in (["date"], ["time"]) and {"date", "time"} <= set(known):
            return ["date", "time"]
        return found[:1]

    def _sample_fields(self, lines: TextColumn) -> FieldSample:
        names = list(dict.fromkeys([*(v.name for v in self._variables), _DEFAULT_TIME]))
        columns = PatternReader(self._patterns, names, self._config).read(lines).columns
        return {
            name: [text.decode(errors="replace") for text in as_text(column).to_list()]
            for name, column in columns.items()
        }


def _compile(patterns: Sequence[Pattern], slots: list[str]) -> tuple[Ints, Ints, Bytes]:
    """Return the steps, bounds and texts that `match_lines` takes.

    If a pattern has a name twice, the first is read.
    """
    rows, texts = [], bytearray()
    for steps in patterns:
        unread = {name: slot for slot, name in enumerate(slots)}
        for variable, text, flags, banned, passes in steps:
            slot = unread.pop(variable.name, -1) if variable else -1
            encoded = text.encode(errors="surrogatepass")
            rows.append(
                [slot, flags, passes, *f"{banned}\n\n"[:2].encode(), len(texts), len(encoded)]
            )
            texts += encoded + b"\n"
    bounds = np.cumsum([0, *map(len, patterns)])
    return np.array(rows, np.int64), bounds, np.frombuffer(texts, np.uint8)


def _column(lines: TextColumn, spans: list[Ints]) -> TextColumn:
    """One field, or a date and a time joined."""
    if len(spans) == 1:
        return TextColumn(lines.data, *spans[0])
    data, bounds = join_dates_and_times(lines.data, *spans)
    return TextColumn(data, bounds[:-1], bounds[1:])
