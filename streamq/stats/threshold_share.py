"""The share of events over a threshold, and its standard error clustered by user."""

import numpy as np

from streamq.arrays import Floats
from streamq.sketch.bins import MAX_VALUE
from streamq.stats.clustering import share_under
from streamq.stats.summary_batch import SummaryBatch

_FINE = 2.0**-10


@np.errstate(all="ignore")
def share_over(batch: SummaryBatch, threshold: Floats) -> tuple[Floats, Floats]:
    """The share and its standard error, for a column that has a threshold for each summary.

    A threshold is often a value that many events have exactly, so the events of its own bin count
    as equal to it if that bin is at most 0.1% wide. A wider bin's are taken to be evenly spread.
    Inside a clipped bin the share is unknown.
    """
    bins = batch.layout.index(np.minimum(threshold[:, 0], np.nextafter(MAX_VALUE, 0)))
    through = [
        summary.counts[: np.searchsorted(summary.bins, last, "right")].sum()
        for summary, last in zip(batch.summaries, bins, strict=True)
    ]
    found = batch.find(np.reshape(through, (-1, 1)))
    width = found.upper - found.lower
    fraction = np.where(
        width <= _FINE * found.lower,
        threshold >= found.lower,
        np.clip((threshold - found.lower) / width, 0, 1),
    )
    fraction[found.clipped & (found.lower < threshold) & (threshold < found.upper)] = np.nan
    share, variance = share_under(batch, found.position, fraction)
    # With no event on one side, the formula gives zero, which would read as certainty.
    return 1 - share, np.where((share > 0) & (share < 1), np.sqrt(variance), np.nan)
