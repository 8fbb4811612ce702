"""Reads and validates the values of a value field. Each is a number or an encoded HdrHistogram."""

from collections import Counter
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamq._kernels.constants import NOT_A_NUMBER, RejectCodes
from streamq.arrays import Bools, Floats, Ints
from streamq.ingest.hdr_encoding import PREFIXES, HistogramTooLargeError, decode_histogram
from streamq.ingest.quantities import read_quantities
from streamq.ingest.reasons import CODE
from streamq.ingest.text_column import Column, TextColumn, as_text
from streamq.input_quality import Resolution
from streamq.sketch.bins import MAX_VALUE

# Without a limit on buckets per encoded byte, a few crafted megabytes could expand to billions of
# rows. Real counts are too irregular to compress this well. The histograms of one batch may exceed
# the limit by `_SPARE_BUCKETS` in total.
_BUCKETS_PER_BYTE = 8
_SPARE_BUCKETS = 4_000_000
_SHORTEST_HISTOGRAM = 32


class Values(NamedTuple):
    """A row for each number, and for each occupied bucket of each histogram."""

    record: Ints
    """The index of the record that each row came from."""
    value: Floats
    binned: Ints | None
    """Zero for a number, or the count of a histogram's bucket. None if there are no histograms."""
    has_unit: Bools | None = None
    """Which rows were written with a unit. None also means that none was."""
    resolutions: tuple[tuple[int, Resolution], ...] = ()
    """The first row and the scaled resolution of each histogram that is coarser than our bins."""
    is_boolean: Bools | None = None
    """Which rows were true or false. None also means that none was."""

    @staticmethod
    def concat(parts: "list[Values]") -> "Values":
        if len(parts) == 1:
            return parts[0]

        def joined(columns: list[NDArray[Any] | None], dtype: type) -> NDArray[Any] | None:
            """An optional column, with zeros for the parts that lack it."""
            if all(column is None for column in columns):
                return None
            pairs = zip(parts, columns, strict=True)
            return np.concatenate(
                [np.zeros(len(p.record), dtype) if c is None else c for p, c in pairs]
            )

        binned = joined([part.binned for part in parts], np.int64)
        has_unit = joined([part.has_unit for part in parts], np.bool_)
        is_boolean = joined([part.is_boolean for part in parts], np.bool_)
        starts = accumulate((len(part.record) for part in parts), initial=0)
        resolutions = tuple(
            (start + row, resolution)
            for start, part in zip(starts, parts, strict=False)
            for row, resolution in part.resolutions
        )
        record = np.concatenate([part.record for part in parts])
        value = np.concatenate([part.value for part in parts])
        return Values(record, value, binned, has_unit, resolutions, is_boolean)


def encoded_sizes(column: Column) -> Ints | None:
    """Return the size in bytes of each field that is long enough to be a histogram.

    Shorter fields count as zero. Returns None if no field is long enough.
    """
    if not isinstance(column, TextColumn) and column.dtype.is_numeric():
        return None
    text = as_text(column)
    sizes = text.end - text.start
    long = sizes >= _SHORTEST_HISTOGRAM
    return sizes * long if long.any() else None


def read_values(
    column: Column, wanted: Bools, scale: float, divisors: Floats | None, notes: Counter[str]
) -> tuple[Values, RejectCodes]:
    """Return the scaled values of the `wanted` records, and each record's reject code.

    Values are multiplied by `scale`, except those written with a unit, which are in milliseconds. A
    histogram's values are also divided by its entry in `divisors`. Coarse histograms are counted in
    `notes`.
    """
    numbers, reject_codes, has_unit, is_boolean = read_quantities(column)
    with np.errstate(over="ignore"):
        scaled = numbers if scale == 1 else numbers * scale
    if has_unit is not None:
        scaled = np.where(has_unit, numbers, scaled)
    good = (scaled >= 0) & (scaled < MAX_VALUE)
    histograms = []
    if not good.all():
        bad = np.flatnonzero(~good & (reject_codes == 0))
        reject_codes[bad] = np.select(
            [np.isnan(numbers[bad]), np.isinf(numbers[bad]), numbers[bad] < 0],
            [CODE["nan_value"], CODE["infinite_value"], CODE["negative_value"]],
            CODE["out_of_range"],
        )
        if len(non_numeric := np.flatnonzero(wanted & (reject_codes == NOT_A_NUMBER))):
            fields = as_text(column).take(non_numeric).to_list()
            histograms = _read_histograms(fields, non_numeric, reject_codes, scale, divisors, notes)
    record = np.flatnonzero(good & wanted)
    has_unit, is_boolean = (None if m is None else m[record] for m in (has_unit, is_boolean))
    plain = Values(record, scaled[record] + 0.0, None, has_unit, is_boolean=is_boolean)
    return Values.concat([plain, *histograms]), reject_codes


def _read_histograms(
    fields: list[bytes],
    records: Ints,
    reject_codes: RejectCodes,
    scale: float,
    divisors: Floats | None,
    notes: Counter[str],
) -> list[Values]:
    """Decode the fields that are histograms, and update their `reject_codes` in place."""
    parts, spare_buckets = [], _SPARE_BUCKETS
    for record, field in zip(records.tolist(), fields, strict=True):
        if not field.startswith(PREFIXES):
            continue
        try:
            values, counts, resolution = decode_histogram(field)
        except ValueError as error:
            too_large = isinstance(error, HistogramTooLargeError)
            reject_codes[record] = CODE["histogram_too_large" if too_large else "bad_histogram"]
            continue
        divisor = 1.0 if divisors is None else float(divisors[record])
        values = values / divisor
        excess = max(len(values) - _BUCKETS_PER_BYTE * len(field), 0)
        if not len(values):
            reject_codes[record] = CODE["missing_value"]
        elif excess > spare_buckets:
            reject_codes[record] = CODE["histogram_too_large"]
        elif float(values[-1]) * scale >= MAX_VALUE:
            reject_codes[record] = CODE["out_of_range"]
        else:
            reject_codes[record], spare_buckets = 0, spare_buckets - excess
            part = Values(np.full(len(values), record), values * scale, counts)
            notes["coarse_histogram"] += resolution is not None
            if resolution is not None and any(resolution):
                scaled = Resolution(resolution.absolute / divisor * scale, resolution.relative)
                part = part._replace(resolutions=((0, scaled),))
            parts.append(part)
    return parts
