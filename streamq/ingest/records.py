"""Defines `Records`, which the reader of every format returns, and the fields to look for."""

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

_OPTIONAL_SETTINGS = ("time", "experiment", "metric", "arm")
_USUAL_NAMES = {
    "user": r"user|uid|session|client|visitor|customer|device|thread|addr|(^|[_.])id$",
    "value": r"value|latency|duration|elapsed|rtt|(^|[_.])ms$|_time$",
}
"""Patterns for the names that these fields usually have, to suggest one in an error message."""


@dataclass(frozen=True, slots=True)
class Records:
    """The configured fields of a batch of records, extracted but not yet interpreted."""

    columns: Mapping[str, Column]
    """The columns by configured field name. A field that no record has is left out."""
    rows: Ints
    """Where each record came from: a message's index, or a line number."""
    reject_codes: RejectCodes
    list_field_names: Callable[[], Sequence[str]]
    """Lists the fields that the input actually has, for use in an error message."""
    notes: Mapping[str, int] = field(default_factory=dict)
    divisors: Floats | None = None
    """For each record, the factor by which its histogram's values were scaled up to integers."""

    def __len__(self) -> int:
        return len(self.rows)

    def part(self, start: int, stop: int) -> "Records":
        """Return the records from `start` up to `stop`. Only the first part keeps the notes."""
        rows = np.arange(start, min(stop, len(self)))
        columns = {
            name: column.take(rows) if isinstance(column, TextColumn) else column[start:stop]
            for name, column in self.columns.items()
        }
        divisors = None if self.divisors is None else self.divisors[rows]
        notes = {} if start else self.notes
        return Records(
            columns,
            self.rows[rows],
            self.reject_codes[rows],
            self.list_field_names,
            notes,
            divisors,
        )


class ConfiguredFields:
    """The fields that a configuration reads, and the error for an input that lacks one."""

    def __init__(self, config: InputConfig) -> None:
        self._config = config
        self.conditions = [Condition.parse(text) for text in config.filter]
        self.by_setting = [
            *([] if config.no_user else [("user", config.user)]),
            *(("value", name) for name in config.value),
            *((setting, getattr(config, setting)) for setting in _OPTIONAL_SETTINGS),
            *(("segments", name) for name in config.segments),
            *(("filter", condition.field) for condition in self.conditions),
            *(("covariates", name) for name in config.covariates),
        ]
        """Pairs of a setting and the name of a field that it reads."""
        self.names = list(dict.fromkeys(name for _, name in self.by_setting))

    def present_in(self, header: Sequence[str]) -> set[str]:
        """Return the configured field names that occur at least once in `header`."""
        normalized = set(map(_normalize, header)) - {""}
        return {name for name in self.names if name in header or _normalize(name) in normalized}

    def column_indices(self, header: Sequence[str]) -> dict[str, int]:
        """Return the index in `header` of each configured field that it has.

        An exact match is preferred. Failing that, case, spacing and separators are ignored. Raises
        `ConfigError` if two columns match one field.
        """
        normalized = [_normalize(name) for name in header]
        indices = {}
        for name in self.names:
            matches = [index for index, heading in enumerate(header) if heading == name]
            if not matches and (wanted := _normalize(name)):
                matches = [index for index, heading in enumerate(normalized) if heading == wanted]
            if len(matches) > 1:
                numbers = " and ".join(str(index + 1) for index in matches[:2])
                raise ConfigError(f'columns {numbers} are both named "{name}". Rename one.')
            if matches:
                indices[name] = matches[0]
        return indices

    def find_missing(self, present: Collection[str], *, strict: bool) -> tuple[str, str] | None:
        """Return the setting and name of a required field that is not in `present`, if any.

        The user field and at least one value field are always required. If `strict`, so is every
        field that the config names in place of a default, except for covariates and for filters
        that a missing field can pass (`field=` and `field!=x`).
        """
        needed = {"user", "value", "segments", *_OPTIONAL_SETTINGS} if strict else {"user"}
        if not any(name in present for name in self._config.value):
            needed.add("value")
        required_by_filter = {
            name for name, operator, operand in self.conditions if operator != "!=" and operand
        }
        for setting, name in self.by_setting:
            by_default = (
                setting in _OPTIONAL_SETTINGS and name == InputConfig.model_fields[setting].default
            )
            needed_to_filter = strict and setting == "filter" and name in required_by_filter
            if name not in present and (needed_to_filter or (setting in needed and not by_default)):
                return setting, name
        return None

    def missing_field_message(self, setting: str, name: str, found: Sequence[str]) -> str:
        """Say that the field `name` is missing, list the fields `found`, and suggest a fix."""
        found = [printable(other[:60]) for other in found if other]
        listed = ", ".join(found[:30]) + (", ..." if len(found) > 30 else "") or "none"
        unused = [other for other in found if other not in self.names]
        likely = difflib.get_close_matches(name, unused, n=1, cutoff=0.75) or [
            other for other in unused if re.search(_USUAL_NAMES.get(setting, "^$"), other, re.I)
        ]
        advice = f"Pass --{setting} {shlex.quote(likely[0]) if likely else 'FIELD'}"
        if setting == "filter":
            advice = "Correct --filter"
        if name.startswith("kafka:"):
            advice = f"Only Kafka messages can have it. {advice}"
        if setting == "user":
            advice += ", or --no-user if every event is independent"
        return f'no field "{name}"; found: {listed}. {advice}.'

    def require(
        self, present: Collection[str], list_field_names: Callable[[], Sequence[str]]
    ) -> None:
        """Raise `ConfigError` if an entire input, such as a file, lacks a required field."""
        if missing := self.find_missing(present, strict=True):
            raise ConfigError(self.missing_field_message(*missing, list_field_names()))


def _normalize(name: str) -> str:
    """Reduce a column name to a form that ignores case, spacing and separators."""
    return re.sub(r"[\s_#\-\ufeff\u200b]", "", unicodedata.normalize("NFKC", name).casefold())
