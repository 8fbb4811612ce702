"""Applies the conditions of the `failure` setting, and counts the events of a failed record."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamq.arrays import Bools, Ints
from streamq.config.input import Condition
from streamq.ingest.filters import ORDERINGS, compare_numbers, operand_pattern
from streamq.ingest.labels import read_labels
from streamq.ingest.quantities import read_quantities
from streamq.ingest.records import Records
from streamq.ingest.text_column import MISSING, Column, TextColumn, as_text
from streamq.ingest.values import encoded_sizes, read_values

_MAX_HISTOGRAM_FAILURES = 4_000_000
"""Each failure takes a row, so those of one value field's histograms in a batch are limited."""


class Outcomes(NamedTuple):
    """Masks of a batch's records."""

    failed: Bools
    unknown: Bools
    """Those that did not fail, but lack a field that every record should have, such as a status."""


def read_outcomes(records: Records, conditions: Sequence[Condition]) -> Outcomes:
    """A record fails if it meets any condition.

    Unlike in a filter, a missing field meets only a condition that asks for one, such as `status=`.
    """
    failed, unknown = np.zeros((2, len(records)), np.bool_)
    for condition in conditions:
        column = records.columns.get(condition.field, TextColumn.empty(len(records)))
        if condition.operator in ORDERINGS:
            numbers = read_quantities(column).numbers
            failed |= compare_numbers(numbers, condition)
            unknown |= np.isnan(numbers)
        else:
            meets, missing = _test_text(as_text(column), condition)
            failed |= meets
            # The field of `error=true` or `error!=` is often written only when there is an error.
            if condition.operator == "!=" and condition.operand:
                unknown |= missing
    return Outcomes(failed, unknown & ~failed)


def _test_text(column: TextColumn, condition: Condition) -> tuple[Bools, Bools]:
    """Return masks of the fields that meet `condition`, and of those that are missing."""
    codes, names = read_labels(column)
    if column.nested is not None:
        codes, names = np.where(column.nested, len(names), codes), [*names, "{}"]
    pattern, is_equality = operand_pattern(condition.operand), condition.operator == "="
    alternatives = set(map(str.strip, condition.operand.split("|")))
    meets = [
        is_equality and not alternatives.isdisjoint(("", name))
        if name in MISSING
        else bool(pattern.fullmatch(name)) == is_equality
        for name in names
    ]
    missing = [name in MISSING for name in names]
    return np.array(meets, np.bool_)[codes], np.array(missing, np.bool_)[codes]


def count_failures(column: Column | None, failed: Bools) -> Ints:
    """Return the number of events in the value field of each `failed` record, in order.

    It is one unless the value is a histogram, and zero for the largest histograms if there are too
    many events in all.
    """
    sizes = None if column is None else encoded_sizes(column)
    if column is None or sizes is None or not sizes[failed].any():
        return np.ones(np.count_nonzero(failed), np.int64)
    values, _ = read_values(column, failed, 1.0, None, Counter())
    binned = np.zeros(len(values.record)) if values.binned is None else values.binned
    in_histogram = np.bincount(values.record, binned, len(failed))[failed].astype(np.int64)
    counts, order = np.maximum(in_histogram, 1), np.argsort(in_histogram, kind="stable")
    counts[order[np.cumsum(in_histogram[order]) > _MAX_HISTOGRAM_FAILURES]] = 0
    return counts
