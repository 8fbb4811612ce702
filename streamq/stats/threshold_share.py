"""The share of events over a threshold, and its standard error clustered by user."""

import numpy as np

from streamq.arrays import Floats
from streamq.sketch.bins import MAX_VALUE
from streamq.stats.clustering import share_under
from streamq.stats.summary_batch import SummaryBatch

_NARROW_BIN = 2.0**-10
"""The greatest width of a narrow bin, relative to its lower edge: about 0.1%."""


@np.errstate(all="ignore")
def share_over(batch: SummaryBatch, threshold: Floats) -> tuple[Floats, Floats]:
    """The share of events above `threshold`, a column with a row for each summary, and its error.

    Many events often equal the threshold exactly, so if its bin is narrow, all of that bin's events
    count as equal to it and not above it. In a wider bin the share is interpolated linearly. It is
    NaN for a threshold inside a clipped bin.
    """
    bins = batch.layout.index(np.minimum(threshold[:, 0], np.nextafter(MAX_VALUE, 0)))
    cumulative = [
        summary.counts[: np.searchsorted(summary.bins, last, "right")].sum()
        for summary, last in zip(batch.summaries, bins, strict=True)
    ]
    found = batch.find(np.reshape(cumulative, (-1, 1)))
    width = found.upper - found.lower
    fraction = np.where(
        width <= _NARROW_BIN * found.lower,
        threshold >= found.lower,
        np.clip((threshold - found.lower) / width, 0, 1),
    )
    fraction[found.clipped & (found.lower < threshold) & (threshold < found.upper)] = np.nan
    under = found.before + fraction * (found.through - found.before)
    share, variance = under / batch.events, share_under(batch, *batch.locate(under))[1]
    # With every event on one side, the estimated variance is zero, which would claim certainty.
    return 1 - share, np.where((share > 0) & (share < 1), np.sqrt(variance), np.nan)
