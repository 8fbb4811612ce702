"""Coarse bins, 32 to each power of two, for the counts that need less precision than estimates.

An estimate needs fine bins but no users. Its standard error needs users, but changes slowly with
the cut. So a busy series keeps one fine histogram, and each user's counts in coarse bins.
"""

from functools import cache

import numpy as np

from streamq._kernels.sum_cells import BinMap
from streamq.arrays import Floats
from streamq.sketch.bins import MIN_VALUE, Layout, LogLinear, bin_count

_COARSE = LogLinear(5)
COARSE_WIDTH = 2.0**-_COARSE.bits
"""The most by which a coarse bin widens the bins in it, relative to their values."""

_MAX_FINE_EVENTS = 2**16
_MAX_FINE_BINS = 512


@cache
def coarse_bin_map(layout: Layout) -> BinMap:
    """The coarse bin of each of the layout's bins. Stored state rests on this numbering.

    Bins that start in the same 32nd of a power of two share one, except that a clipped bin is
    always alone.
    """
    bins = np.arange(bin_count(layout))
    clipped = layout.clipped(bins)
    starts = (np.diff(_COARSE.index(layout.lower(bins))) > 0) | clipped[1:] | clipped[:-1]
    return np.append(0, np.cumsum(starts)).astype(np.int32)


@cache
def coarse_log_edges(layout: Layout) -> Floats:
    """The logarithms of the coarse bins' edges. The last may be endless, so it gets no width."""
    firsts = np.unique(coarse_bin_map(layout), return_index=True)[1]
    return np.log(np.maximum(layout.lower(np.append(firsts, firsts[-1])), MIN_VALUE))


def needs_coarse_bins(events: int, occupied_bins: int) -> bool:
    """Whether a series is both large and varied enough for coarse bins to save much.

    Neither number ever falls, and neither is greater in a shard than in the whole. So the answer
    does not depend on the order of the events, nor on how a cluster divides them.
    """
    return events > _MAX_FINE_EVENTS and occupied_bins > _MAX_FINE_BINS
