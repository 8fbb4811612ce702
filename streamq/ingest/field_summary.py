"""How a sample of records was understood, field by field, for `streamq check`."""

from collections import Counter
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

from streamq.arrays import Floats, Ints
from streamq.config.input import InputConfig
from streamq.events import Events
from streamq.formatting import number, printable
from streamq.ingest.labels import read_labels
from streamq.ingest.numbers import read_numbers
from streamq.ingest.records import Fields, Records
from streamq.ingest.text_column import Column, as_text
from streamq.ingest.times import read_times
from streamq.ingest.values import read_values

_LABELS_SHOWN = 4
_FIELDS_SHOWN = 20
_YEAR_9999_MS = 253_402_214_400_000
_WHEN_ABSENT = {
    "time": "the arrival time",
    "experiment": '"default"',
    "metric": "the value field's name",
    "arm": '"all"',
}


class FieldSummary(NamedTuple):
    setting: str
    field: str
    filled: int
    """The records in which the field is not empty."""
    meaning: str


def summarize_fields(
    config: InputConfig, records: Records, events: Events
) -> Iterator[FieldSummary]:
    """A reading for each configured field. None shows a user's id."""
    if config.no_user:
        yield FieldSummary("user", "", 0, "every event is independent")
    for role, name in Fields(config).roles:
        column = records.columns.get(name)
        if column is None:
            default = f", so {_WHEN_ABSENT[role]}" if role in _WHEN_ABSENT else ""
            yield FieldSummary(role, name, 0, f"absent{default}")
            continue
        text = as_text(column)
        filled = int(((text.end > text.start) & (records.faults == 0)).sum())
        if role == "user" or (name == config.user and not config.no_user):
            meaning = f"{len(np.unique(events.user)):,} users among the accepted events"
        elif role == "value":
            meaning = _values(config, records, column)
        elif role == "time":
            meaning = _times(read_times(column, config.time_format))
        elif role == "covariates":
            meaning = _numbers(read_numbers(column)[0])
        else:
            meaning = _labels(column)
        yield FieldSummary(role, name, filled, meaning)


def unread_fields(config: InputConfig, records: Records) -> str:
    """The names of the fields that no setting reads, among which a time or an arm may hide."""
    fields = Fields(config)
    names = [name for name in records.found() if name and not fields.named_in([name])]
    listed = ", ".join(printable(name[:60]) for name in names[:_FIELDS_SHOWN])
    return listed + ", ..." * (len(names) > _FIELDS_SHOWN)


def _values(config: InputConfig, records: Records, column: Column) -> str:
    values, _ = read_values(column, records.faults == 0, config.scale, records.divisors, Counter())
    meaning = _numbers(values.value)
    if config.scale != 1:
        meaning += f", after scaling by {config.scale:g}"
    if values.binned is not None:
        meaning += f", with {len(np.unique(values.record[values.binned > 0])):,} histograms"
    return meaning


def _numbers(numbers: Floats) -> str:
    numbers = numbers[np.isfinite(numbers)]
    if not len(numbers):
        return "no usable numbers"
    return f"numbers from {number(numbers.min())} to {number(numbers.max())}"


def _times(times: Ints) -> str:
    times = np.minimum(times[times >= 0], _YEAR_9999_MS)
    if not len(times):
        return "no usable times"
    first, last = (datetime.fromtimestamp(ms // 1000, UTC) for ms in (times.min(), times.max()))
    return f"{first:%Y-%m-%d %H:%M:%S} to {last:%Y-%m-%d %H:%M:%S} UTC"


def _labels(column: Column) -> str:
    codes, names = read_labels(column)
    commonest = [names[code] for code in np.argsort(-np.bincount(codes), kind="stable")]
    commonest = [name[:30] for name in commonest if name] or ["empty"]
    more = len(commonest) - _LABELS_SHOWN
    return ", ".join(commonest[:_LABELS_SHOWN]) + (f" and {more:,} more" if more > 0 else "")
