"""A value field's cells to recordable values. A cell is a number or a whole HdrHistogram."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from streamq._kernels.constants import NOT_A_NUMBER, RejectCodes
from streamq.arrays import Bools, Floats, Ints
from streamq.ingest.hdr_encoding import PREFIXES, HistogramTooLargeError, decode_histogram
from streamq.ingest.numbers import read_numbers
from streamq.ingest.reasons import CODE
from streamq.ingest.text_column import Column, TextColumn, as_text
from streamq.sketch.bins import MAX_VALUE

# Measured counts are too irregular to pack this tightly, but a few crafted megabytes could
# otherwise unpack to billions of rows. A batch may go over the ratio by the spare buckets.
_BUCKETS_PER_BYTE = 8
_SPARE_BUCKETS = 4_000_000
_SHORTEST_HISTOGRAM = 32


class Values(NamedTuple):
    """A row for each number, and for each occupied bucket of each histogram."""

    record: Ints
    value: Floats
    binned: Ints | None

    @staticmethod
    def concat(parts: "list[Values]") -> "Values":
        if len(parts) == 1:
            return parts[0]
        binned = None
        if any(part.binned is not None for part in parts):
            binned = np.concatenate(
                [np.zeros_like(p.record) if p.binned is None else p.binned for p in parts]
            )
        record = np.concatenate([part.record for part in parts])
        return Values(record, np.concatenate([part.value for part in parts]), binned)


def packed_sizes(column: Column) -> Ints | None:
    """The bytes of each cell that is long enough to be a histogram, or None if no cell is."""
    if not isinstance(column, TextColumn) and column.dtype.is_numeric():
        return None
    text = as_text(column)
    sizes = text.end - text.start
    long = sizes >= _SHORTEST_HISTOGRAM
    return sizes * long if long.any() else None


def read_values(
    column: Column, wanted: Bools, scale: float, divisors: Floats | None, notes: Counter[str]
) -> tuple[Values, RejectCodes]:
    """The scaled values of the `wanted` records, and every record's fault in this field."""
    numbers, faults = read_numbers(column)
    with np.errstate(over="ignore"):
        scaled = numbers if scale == 1 else numbers * scale
    good = (scaled >= 0) & (scaled < MAX_VALUE)
    histograms = []
    if not good.all():
        bad = np.flatnonzero(~good & (faults == 0))
        faults[bad] = np.select(
            [np.isnan(numbers[bad]), np.isinf(numbers[bad]), numbers[bad] < 0],
            [CODE["nan_value"], CODE["infinite_value"], CODE["negative_value"]],
            CODE["out_of_range"],
        )
        if len(others := np.flatnonzero(wanted & (faults == NOT_A_NUMBER))):
            cells = as_text(column).take(others).cells()
            histograms = _histograms(cells, others, faults, scale, divisors, notes)
    record = np.flatnonzero(good & wanted)
    return Values.concat([Values(record, scaled[record] + 0.0, None), *histograms]), faults


def _histograms(
    cells: list[bytes],
    records: Ints,
    faults: RejectCodes,
    scale: float,
    divisors: Floats | None,
    notes: Counter[str],
) -> list[Values]:
    """Unpack the cells that are histograms, and correct their `faults`."""
    parts, allowance = [], _SPARE_BUCKETS
    for record, cell in zip(records.tolist(), cells, strict=True):
        if not cell.startswith(PREFIXES):
            continue
        try:
            values, counts, digits = decode_histogram(cell)
        except ValueError as error:
            large = isinstance(error, HistogramTooLargeError)
            faults[record] = CODE["histogram_too_large" if large else "bad_histogram"]
            continue
        values = values if divisors is None else values / divisors[record]
        excess = max(len(values) - _BUCKETS_PER_BYTE * len(cell), 0)
        if not len(values):
            faults[record] = CODE["missing_value"]
        elif excess > allowance:
            faults[record] = CODE["histogram_too_large"]
        elif float(values[-1]) * scale >= MAX_VALUE:
            faults[record] = CODE["out_of_range"]
        else:
            faults[record], allowance = 0, allowance - excess
            notes["coarse_histogram"] += digits < 3
            parts.append(Values(np.full(len(values), record), values * scale, counts))
    return parts
