"""Tells a table's decimal mark from its numbers, and refuses to guess about 1,234."""

import re
from collections.abc import Mapping

import numpy as np

from streamq.arrays import Bools, Ints
from streamq.config.input import InputConfig
from streamq.errors import ConfigError
from streamq.ingest.numbers import read_number
from streamq.ingest.records import Fields
from streamq.ingest.text_column import TextColumn

_EITHER = re.compile(rb"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_ENOUGH_VOTES = 100


class DecimalMark:
    """The first block that has a mark in a number decides for the rest of the file."""

    def __init__(self, config: InputConfig, fields: Fields, delimiter: str) -> None:
        self._mark = {"point": ".", "comma": ","}.get(config.decimal)
        self._values = config.value
        numeric = ("value", "time", "covariates")
        self._numeric = [name for role, name in fields.roles if role in numeric]
        self._delimiter = delimiter

    def decide(self, columns: Mapping[str, TextColumn], valid: Bools, lines: Ints) -> str | None:
        if self._mark is not None:
            return self._mark
        votes = {".": 0, ",": 0}
        default = None
        doubt: dict[bytes, int] = {}
        for name in filter(columns.__contains__, self._numeric):
            rows = np.flatnonzero(valid & _marked(columns[name]))
            rows = rows if name in self._values else rows[:_ENOUGH_VOTES]
            for row, cell in zip(rows, columns[name].take(rows).cells(), strict=True):
                if _EITHER.fullmatch(cell):
                    if b"," in cell or self._delimiter == ";":
                        doubt.setdefault(cell, lines[row])
                    default = "."
                    continue
                for mark in votes:
                    votes[mark] += not read_number(cell, mark)[1]
                if sum(votes.values()) >= _ENOUGH_VOTES:
                    break
        if votes["."] != votes[","]:
            self._mark = max(votes, key=votes.__getitem__)
        elif doubt:
            cell, line = next(iter(doubt.items()))
            number = cell.decode()
            raise ConfigError(
                f'line {line}: "{number}" could be {re.sub("[.,]", "", number)} or '
                f"{float(number.replace(',', '.'))}. Pass --decimal point or --decimal comma."
            )
        else:
            self._mark = default
        return self._mark or "."


def _marked(column: TextColumn) -> Bools:
    """Which cells hold a point or a comma."""
    marks = np.flatnonzero((column.data == ord(".")) | (column.data == ord(",")))
    return np.searchsorted(marks, column.end) > np.searchsorted(marks, column.start)
