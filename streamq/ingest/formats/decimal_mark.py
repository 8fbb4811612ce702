"""Detects a table's decimal mark from its numbers, and refuses to guess for one like 1,234."""

import re
from collections.abc import Mapping

import numpy as np

from streamq.arrays import Bools, Ints
from streamq.config.input import InputConfig
from streamq.errors import ConfigError
from streamq.ingest.configured_fields import ConfiguredFields
from streamq.ingest.numbers import read_number
from streamq.ingest.text_column import TextColumn

_AMBIGUOUS = re.compile(rb"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_DURATION = re.compile(
    rb"(?:\d+[hm] ?){0,2}(.{0,40}\d)(?: |\xc2\xa0|\xe2\x80\xaf)?"
    rb"(?:(?:[mun]|\xc2\xb5|\xce\xbc)?s(?:ecs?)?|(?:milli|micro|nano)(?:second)?s?"
    rb"|(?:second|min|minute|hr|hour)s?|h)",
    re.I,
)
"""Finds the number that may have a mark in a duration such as `12,5 ms` or `1m30.5s`."""
_TRIES = re.compile(rb"(?:\d+\.\d+|-)(?:(?:,| :) (?:\d+\.\d+|-))+")
_ENOUGH_VOTES = 100


class DecimalMarkDetector:
    """Detects the mark in the first block that shows it, and keeps it for the rest of the file."""

    def __init__(self, config: InputConfig, fields: ConfiguredFields, delimiter: str) -> None:
        self._mark = {"point": ".", "comma": ","}.get(config.decimal)
        self._value_fields = config.value
        numeric_settings = ("value", "time", "covariates")
        self._numeric_fields = [
            name for setting, name in fields.by_setting if setting in numeric_settings
        ]
        self._delimiter = delimiter

    def detect(self, columns: Mapping[str, TextColumn], valid: Bools, lines: Ints) -> str | None:
        """Return the decimal mark for a block, given its `valid` rows and their line numbers.

        Each unambiguous number votes for the marks with which it parses. If the vote is tied and
        some number could be read either way, this raises `ConfigError`. A number like 1.234 raises
        it only if the delimiter is a semicolon, and is otherwise taken to have a decimal point.
        """
        if self._mark is not None:
            return self._mark
        votes = {".": 0, ",": 0}
        default = None
        ambiguous: dict[bytes, int] = {}
        for name in filter(columns.__contains__, self._numeric_fields):
            rows = np.flatnonzero(valid & _has_point_or_comma(columns[name]))
            rows = rows if name in self._value_fields else rows[:_ENOUGH_VOTES]
            for row, field in zip(rows, columns[name].take(rows).to_list(), strict=True):
                if field[-1:].isalpha() and (duration := _DURATION.fullmatch(field)):
                    field = duration[1]
                if _AMBIGUOUS.fullmatch(field):
                    if b"," in field or self._delimiter == ";":
                        ambiguous.setdefault(field, lines[row])
                    default = "."
                    continue
                for mark in votes:
                    votes[mark] += not read_number(field, mark)[1]
                votes["."] += bool(_TRIES.fullmatch(field))
                if sum(votes.values()) >= _ENOUGH_VOTES:
                    break
        if votes["."] != votes[","]:
            self._mark = max(votes, key=votes.__getitem__)
        elif ambiguous:
            field, line = next(iter(ambiguous.items()))
            number = field.decode()
            raise ConfigError(
                f'line {line}: "{number}" could be {re.sub("[.,]", "", number)} or '
                f"{float(number.replace(',', '.'))}. Pass --decimal point or --decimal comma."
            )
        else:
            self._mark = default
        return self._mark or "."


def _has_point_or_comma(column: TextColumn) -> Bools:
    """Return a mask of the fields that contain a point or a comma."""
    marks = np.flatnonzero((column.data == ord(".")) | (column.data == ord(",")))
    return np.searchsorted(marks, column.end) > np.searchsorted(marks, column.start)
