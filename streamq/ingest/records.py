"""Records: the configured fields of a batch, found but not yet interpreted."""

import difflib
import re
import shlex
import unicodedata
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from streamq._kernels.constants import RejectCodes
from streamq.arrays import Floats, Ints
from streamq.config.input import Condition, InputConfig
from streamq.errors import ConfigError
from streamq.formatting import printable
from streamq.ingest.text_column import Column, TextColumn

_OPTIONAL = ("time", "experiment", "metric", "arm")
_USUAL_NAMES = {
    "user": r"user|uid|session|client|visitor|customer|device|thread|addr|(^|[_.])id$",
    "value": r"value|latency|duration|elapsed|rtt|(^|[_.])ms$|_time$",
}


@dataclass(frozen=True, slots=True)
class Records:
    columns: Mapping[str, Column]
    """By configured name. A field that no record has is left out."""
    rows: Ints
    """Where each record came from: a message's index, or a line number."""
    faults: RejectCodes
    found: Callable[[], Sequence[str]]
    """Lists the fields that the input does have, for an error message."""
    notes: Mapping[str, int] = field(default_factory=dict)
    divisors: Floats | None = None
    """For each record, what its histogram's values were multiplied by to make them whole."""

    def __len__(self) -> int:
        return len(self.rows)

    def part(self, start: int, stop: int) -> "Records":
        """The records from `start` up to `stop`. The notes go with the first part."""
        rows = np.arange(start, min(stop, len(self)))
        columns = {
            name: column.take(rows) if isinstance(column, TextColumn) else column[start:stop]
            for name, column in self.columns.items()
        }
        divisors = None if self.divisors is None else self.divisors[rows]
        notes = {} if start else self.notes
        return Records(columns, self.rows[rows], self.faults[rows], self.found, notes, divisors)


class Fields:
    """The fields that a configuration reads, and what to say when the input lacks one."""

    def __init__(self, config: InputConfig) -> None:
        self._config = config
        self.conditions = [Condition.parse(text) for text in config.filter]
        self.roles = [
            *([] if config.no_user else [("user", config.user)]),
            *(("value", name) for name in config.value),
            *((role, getattr(config, role)) for role in _OPTIONAL),
            *(("segments", name) for name in config.segments),
            *(("filter", condition.field) for condition in self.conditions),
            *(("covariates", name) for name in config.covariates),
        ]
        """Pairs of a setting and a field that it names."""
        self.names = list(dict.fromkeys(name for _, name in self.roles))

    def named_in(self, header: Sequence[str]) -> set[str]:
        """The fields that `header` has, once or more."""
        loose = set(map(_loosely, header)) - {""}
        return {name for name in self.names if name in header or _loosely(name) in loose}

    def match(self, header: Sequence[str]) -> dict[str, int]:
        """Each field's place in `header`: by exact name, or else whatever its case and spacing."""
        loose = [_loosely(name) for name in header]
        places = {}
        for name in self.names:
            matches = [place for place, cell in enumerate(header) if cell == name]
            if not matches and (wanted := _loosely(name)):
                matches = [place for place, cell in enumerate(loose) if cell == wanted]
            if len(matches) > 1:
                numbers = " and ".join(str(place + 1) for place in matches[:2])
                raise ConfigError(f'columns {numbers} are both named "{name}". Rename one.')
            if matches:
                places[name] = matches[0]
        return places

    def lacking(self, present: Collection[str], *, strict: bool) -> tuple[str, str] | None:
        """The role and name of a needed field that is not `present`.

        The user and a value are always needed. If `strict`, so is a field named on purpose.
        """
        needed = {"user", "value", "segments", *_OPTIONAL} if strict else {"user"}
        if not any(name in present for name in self._config.value):
            needed.add("value")
        kept_by = {name for name, sign, operand in self.conditions if sign != "!=" and operand}
        for role, name in self.roles:
            by_default = role in _OPTIONAL and name == InputConfig.model_fields[role].default
            filters = strict and role == "filter" and name in kept_by
            if name not in present and (filters or (role in needed and not by_default)):
                return role, name
        return None

    def complaint(self, role: str, name: str, found: Sequence[str]) -> str:
        """Says that the field is absent, lists those `found`, and suggests the way out."""
        found = [printable(other[:60]) for other in found if other]
        listed = ", ".join(found[:30]) + (", ..." if len(found) > 30 else "") or "none"
        free = [other for other in found if other not in self.names]
        likely = difflib.get_close_matches(name, free, n=1, cutoff=0.75) or [
            other for other in free if re.search(_USUAL_NAMES.get(role, "^$"), other, re.I)
        ]
        advice = f"Pass --{role} {shlex.quote(likely[0]) if likely else 'FIELD'}"
        if role == "filter":
            advice = "Correct --filter"
        if name.startswith("kafka:"):
            advice = f"Only Kafka messages can have it. {advice}"
        if role == "user":
            advice += ", or --no-user if every event is independent"
        return f'no field "{name}"; found: {listed}. {advice}.'

    def require(self, present: Collection[str], found: Callable[[], Sequence[str]]) -> None:
        """Refuse a whole input, such as a file, that lacks a needed field."""
        if lacking := self.lacking(present, strict=True):
            raise ConfigError(self.complaint(*lacking, found()))


def _loosely(name: str) -> str:
    return re.sub(r"[\s_#\-\ufeff\u200b]", "", unicodedata.normalize("NFKC", name).casefold())
