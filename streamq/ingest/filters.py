"""Applies the conditions of the `filter` setting."""

import operator
import re
from collections.abc import Sequence

import numpy as np

from streamq.arrays import Bools
from streamq.config.input import Condition
from streamq.ingest.labels import read_labels
from streamq.ingest.quantities import read_quantities
from streamq.ingest.records import Records
from streamq.ingest.text_column import TextColumn, as_text

_ORDERINGS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


def matching_records(records: Records, conditions: Sequence[Condition]) -> Bools:
    """Return a mask of the records that meet every condition."""
    keep = np.ones(len(records), np.bool_)
    for field, relation, operand in conditions:
        column = records.columns.get(field)
        if relation in _ORDERINGS:
            numbers = np.nan if column is None else read_quantities(column).numbers
            keep &= _ORDERINGS[relation](numbers, _limit(operand))
        else:
            column = TextColumn.empty(len(records)) if column is None else as_text(column)
            codes, names = read_labels(column)
            pattern = re.compile("|".join(map(_alternative_pattern, operand.split("|"))))
            matches = np.array([bool(pattern.fullmatch(name)) for name in names], np.bool_)
            matches = matches[codes]
            if column.nested is not None:
                # An object or list is stored as an empty field, but must not match as empty.
                matches[column.nested] = bool(pattern.fullmatch("{}"))
            keep &= matches == (relation == "=")
    return keep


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
