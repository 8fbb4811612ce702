"""Decodes HdrHistogram's compressed V2 encoding into its occupied buckets.

The `hdrh` package builds a dense array for each histogram, as large as the sender's header asks,
and inflates without limit. Neither is safe for input from the network.
"""

import base64
import math
import struct
import zlib
from typing import NamedTuple

import numpy as np

from streamq._kernels.hdr_counts import read_counts
from streamq.arrays import Floats, Ints
from streamq.ingest.reasons import MAX_HISTOGRAM_BYTES
from streamq.input_quality import Resolution

PREFIXES = (b"HIST", b"DHIST")
"""How the base64 of a Histogram and of a DoubleHistogram begin."""
MAX_EVENTS = 2**40

_COMPRESSED, _PLAIN, _DOUBLE = 0x1C849314, 0x1C849313, 0x0C72124F
_WORD_SIZE_BITS = 0xF0
_FRAME = struct.Struct(">II")
_HEADER = struct.Struct(">IIiiqqd")
_DOUBLE_HEADER_SIZE = 16


class HistogramTooLargeError(ValueError):
    pass


class Buckets(NamedTuple):
    values: Floats
    """The middle of each occupied bucket. With under three digits a bucket counts at its least
    value, as it does when HdrHistogram adds it to a finer histogram."""
    counts: Ints
    resolution: Resolution | None
    """How far a recorded value may be from its entry in `values`. None if it is as fine as our
    bins: it has three digits or more, and its lowest discernible value blurs no bucket."""


def decode_histogram(text: bytes) -> Buckets:
    """Raises `ValueError` unless `text` is a valid histogram in base64."""
    try:
        blob = base64.b64decode(text.rstrip(b"=") + b"==", altchars=b"-_")
        double = _FRAME.unpack_from(blob)[0] == _DOUBLE
        payload = _inflate(blob[_DOUBLE_HEADER_SIZE:] if double else blob)
        cookie, size, _, digits, lowest, _, ratio = _HEADER.unpack_from(payload)
    except (struct.error, zlib.error):
        raise ValueError("the histogram is damaged") from None
    if cookie | _WORD_SIZE_BITS != _PLAIN | _WORD_SIZE_BITS or size > len(payload) - _HEADER.size:
        raise ValueError("the histogram is not in the V2 encoding")
    if not (0 <= digits <= 5 and lowest >= 1 and (not double or 0 < ratio < 2.0**900)):
        raise ValueError("the histogram's header is impossible")
    indices, counts, valid = read_counts(np.frombuffer(payload, np.uint8, size, _HEADER.size))
    half, unit = _half_bits(digits), lowest.bit_length() - 1
    if not valid or (len(indices) and (indices[-1] >> half) + half + unit > 63):
        raise ValueError("the histogram's counts are damaged")
    if counts.sum(dtype=np.float64) > MAX_EVENTS:
        raise HistogramTooLargeError
    doublings = np.maximum((indices >> half) - 1, 0)
    width = np.ldexp(1.0, doublings + unit)
    lower = (indices - (doublings << half)) * width
    values = lower if digits < 3 else lower + (width - 1) / 2
    step = ratio if double else 1.0
    return Buckets(values * step, counts, _resolution(indices, digits, unit, step))


def _resolution(indices: Ints, digits: int, unit: int, step: float) -> Resolution | None:
    """The narrowest buckets hold 2^`unit` integers, each of which stands for `step`."""
    half = _half_bits(digits)
    narrowest = 2.0**unit * step if unit else 0.0  # A bucket of one integer is exact.
    if digits < 3:
        has_wider = len(indices) and indices[-1] >> half > 1
        return Resolution(narrowest, 2.0**-half if has_wider else 0.0)
    # Bucket i starts at i times its width, so it is wider than our bins only if i is small.
    if unit and len(indices) and indices[0] < 2 ** _half_bits(3):
        return Resolution(narrowest / 2)
    return None


def is_empty(text: bytes) -> bool:
    """Whether `text` is a valid histogram of no events."""
    try:
        return len(text) < 100 and not len(decode_histogram(text).counts)
    except ValueError:
        return False


def _half_bits(digits: int) -> int:
    """A histogram has two to this power buckets in each doubling of the value."""
    return math.ceil(math.log2(2 * 10**digits)) - 1


def _inflate(blob: bytes) -> bytes:
    cookie, size = _FRAME.unpack_from(blob)
    if cookie | _WORD_SIZE_BITS != _COMPRESSED | _WORD_SIZE_BITS:
        raise ValueError("the histogram is not in the compressed V2 encoding")
    inflater = zlib.decompressobj()
    payload = inflater.decompress(blob[_FRAME.size :][:size], MAX_HISTOGRAM_BYTES + 1)
    if len(payload) > MAX_HISTOGRAM_BYTES:
        raise HistogramTooLargeError
    if not inflater.eof:
        raise ValueError("the histogram is cut short")
    return payload
