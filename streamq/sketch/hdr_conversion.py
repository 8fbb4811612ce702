"""Converts between a summary's bins and the `HdrHistogram` of the `hdrh` package.

An HdrHistogram holds integers. Fractional values must be multiplied by a scale, such as 1,000, to
keep their three digits.
"""

import numpy as np
from hdrh.histogram import HdrHistogram

from streamq.arrays import Floats, Ints
from streamq.sketch.summary import Summary

SCALES = (1, 10**3, 10**6, 10**9)
"""The usual scales, which turn seconds into milliseconds, microseconds or nanoseconds."""

_MAX_INTEGER = 2.0**62
_MAX_ROUNDING = 2.0**-11


def bin_values(summary: Summary) -> Floats:
    """The value that stands for each occupied bin: its middle.

    If every bin starts at an integer, the events were probably integers, and so are the values.
    """
    bins = summary.bins.astype(np.int64)
    lower, upper = summary.layout.lower(bins), summary.layout.upper(bins)
    integers = np.array_equal(lower, np.floor(lower))
    values: Floats = lower + (np.ceil(upper - lower) // 2 if integers else (upper - lower) / 2)
    return values


def fits_integers(values: Floats) -> bool:
    """Whether an HdrHistogram can hold `values` without rounding any by more than 0.05%."""
    close = np.abs(np.rint(values) - values) <= values * _MAX_ROUNDING
    return bool(np.all(close & (values < _MAX_INTEGER)))


def to_hdr(values: Floats, counts: Floats | Ints) -> HdrHistogram:
    """A histogram with three significant digits, of `values` rounded to integers."""
    integers = np.rint(values).astype(np.int64)
    histogram = HdrHistogram(1, int(integers.max(initial=2)), 3)
    for value, count in zip(integers.tolist(), counts.astype(np.int64).tolist(), strict=True):
        histogram.record_value(value, count)
    return histogram


def from_hdr(histogram: HdrHistogram) -> tuple[Floats, Ints]:
    """The middle and the count of each occupied bucket."""
    counts = np.array(histogram.counts).astype(np.int64)
    occupied = np.flatnonzero(counts)
    least = map(histogram.get_value_from_index, occupied.tolist())
    middles = [(value + histogram.get_highest_equivalent_value(value)) / 2 for value in least]
    return np.array(middles), counts[occupied]


def half_widths(histogram: HdrHistogram) -> tuple[float, float]:
    """How far a value can be from its bucket's middle: absolutely, and relative to that middle.

    The relative part is zero if it is within the width of our own bins.
    """
    relative = 0.5 / histogram.sub_bucket_half_count if histogram.significant_figures < 3 else 0.0
    return histogram.get_highest_equivalent_value(0) / 2, relative
