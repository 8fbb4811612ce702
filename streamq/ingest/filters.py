"""Applies the conditions of the `filter` setting."""

import operator
import re
from collections.abc import Sequence

import numpy as np

from streamq.arrays import Bools, Floats
from streamq.config.input import Condition
from streamq.ingest.labels import read_labels
from streamq.ingest.quantities import read_quantities
from streamq.ingest.records import Records
from streamq.ingest.text_column import TextColumn, as_text

ORDERINGS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


def matching_records(records: Records, conditions: Sequence[Condition]) -> Bools:
    """Return a mask of the records that meet every condition."""
    keep = np.ones(len(records), np.bool_)
    for condition in conditions:
        column = records.columns.get(condition.field)
        if column is None:
            column = TextColumn.empty(len(records))
        if condition.operator in ORDERINGS:
            keep &= compare_numbers(read_quantities(column).numbers, condition)
        else:
            column = as_text(column)
            codes, names = read_labels(column)
            pattern = operand_pattern(condition.operand)
            matches = np.array([bool(pattern.fullmatch(name)) for name in names], np.bool_)
            matches = matches[codes]
            if column.nested is not None:
                # An object or list is stored as an empty field, but must not match as empty.
                matches[column.nested] = bool(pattern.fullmatch("{}"))
            keep &= matches == (condition.operator == "=")
    return keep


def compare_numbers(numbers: Floats, condition: Condition) -> Bools:
    """Return a mask of the numbers that meet an ordering. NaN meets none."""
    meets: Bools = ORDERINGS[condition.operator](numbers, _limit(condition.operand))
    return meets


def operand_pattern(operand: str) -> re.Pattern[str]:
    """Return the pattern of the labels that equal the right side of a condition."""
    return re.compile("|".join(map(_alternative_pattern, operand.split("|"))))


def _limit(operand: str) -> float:
    """Return the right side of an ordering, in milliseconds if it has a unit."""
    try:
        return float(operand)
    except ValueError:
        return float(read_quantities(TextColumn.of([operand.encode()])).numbers[0])


def _alternative_pattern(text: str) -> str:
    """Return a regular expression for one of the `|`-separated alternatives of an operand.

    Booleans match in any case and integers may end in `.0`, because spreadsheets and data frames
    rewrite them that way. In other text, `*` is a wildcard.
    """
    text = text.strip()
    if text.lower() in ("true", "false"):
        return f"(?i:{text})"
    if text.isdecimal():
        return rf"{text}(?:\.0)?"
    return ".*".join(map(re.escape, text.split("*")))
