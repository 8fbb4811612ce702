"""Describes how each field of a sample of records was read, for `streamq check`."""

from collections import Counter
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

from streamq.arrays import Floats
from streamq.config.input import InputConfig
from streamq.config.otlp import ALTERNATIVES
from streamq.formatting import number
from streamq.ingest.assignments import read_assignments
from streamq.ingest.configured_fields import ConfiguredFields
from streamq.ingest.date_order import AMBIGUOUS_DATE
from streamq.ingest.decoded import Decoded
from streamq.ingest.labels import read_labels
from streamq.ingest.quantities import read_quantities
from streamq.ingest.records import Records
from streamq.ingest.text_column import Column, as_text
from streamq.ingest.time_reader import TimeReader
from streamq.ingest.values import read_values

_LABELS_SHOWN = 4
_YEAR_9999_MS = 253_402_214_400_000
_WHEN_ABSENT = {
    "time": "the arrival time",
    "experiment": '"default"',
    "metric": "the value field's name",
    "arm": '"all"',
}


class FieldSummary(NamedTuple):
    """What was found in the field that one setting names."""

    setting: str
    field: str
    filled: int
    """The number of records in which the field is not empty."""
    description: str


def summarize_fields(
    config: InputConfig, records: Records, decoded: Decoded
) -> Iterator[FieldSummary]:
    """Yield a summary of each configured field. No summary reveals a user id."""
    if config.no_user:
        yield FieldSummary("user", "", 0, "every event is independent")
    when_absent = _WHEN_ABSENT | ({"arm": "the build"} if config.build else {})
    users = np.union1d(decoded.events.user, decoded.failures.user)
    for setting, name in ConfiguredFields(config).by_setting:
        column = records.columns.get(name)
        if column is None:
            default = f", so {when_absent[setting]}" if setting in when_absent else ""
            yield FieldSummary(setting, name, 0, f"absent{default}")
            continue
        text = as_text(column)
        filled = int(((text.end > text.start) & (records.reject_codes == 0)).sum())
        if setting == "user" or (name == config.user and not config.no_user):
            description = f"{len(users):,} users among the accepted events"
        elif setting == "value":
            description = _describe_values(config, records, column)
        elif setting == "time":
            description = _describe_times(config, records)
        elif setting in ("covariates", "sample_weight"):
            description = _describe_numbers(read_quantities(column).numbers)
        elif setting == "arm" and (found := read_assignments(column)):
            description = f"the experiments {_describe_labels(found.pairs.experiment)}"
        else:
            description = _describe_labels(column)
        if config.format == "otlp" and name in ALTERNATIVES:
            description += f", from the first of {', '.join(ALTERNATIVES[name])}"
        yield FieldSummary(setting, name, filled, description)


def _describe_values(config: InputConfig, records: Records, column: Column) -> str:
    values, _ = read_values(
        column, records.reject_codes == 0, config.scale, records.divisors, Counter()
    )
    description = _describe_numbers(values.value)
    with_unit = 0 if values.has_unit is None else int(values.has_unit.sum())
    if config.scale != 1 and (not with_unit or with_unit < len(values.value)):
        description += f", after scaling by {config.scale:g}"
    if with_unit:
        description += f", with {with_unit:,} read from their unit into milliseconds"
    if values.binned is not None:
        description += f", with {len(np.unique(values.record[values.binned > 0])):,} histograms"
    return description


def _describe_numbers(numbers: Floats) -> str:
    numbers = numbers[np.isfinite(numbers)]
    if not len(numbers):
        return "no usable numbers"
    return f"numbers from {number(numbers.min())} to {number(numbers.max())}"


def _describe_times(config: InputConfig, records: Records) -> str:
    read = TimeReader(config).read(records, records.reject_codes == 0, 0)
    times = np.empty(0, np.int64) if read is None else read.utc
    if (times == AMBIGUOUS_DATE).any():
        return "dates that could have the day or the month first"
    times = np.minimum(times[times >= 0], _YEAR_9999_MS)
    if not len(times):
        return "no usable times"
    first, last = (datetime.fromtimestamp(ms // 1000, UTC) for ms in (times.min(), times.max()))
    return f"{first:%Y-%m-%d %H:%M:%S} to {last:%Y-%m-%d %H:%M:%S} UTC"


def _describe_labels(column: Column) -> str:
    codes, names = read_labels(column)
    most_common = [names[code] for code in np.argsort(-np.bincount(codes), kind="stable")]
    most_common = [name[:30] for name in most_common if name] or ["empty"]
    more = len(most_common) - _LABELS_SHOWN
    return ", ".join(most_common[:_LABELS_SHOWN]) + (f" and {more:,} more" if more > 0 else "")
