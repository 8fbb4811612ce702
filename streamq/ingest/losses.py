"""Counts rejected events by series and pane, so that a report can tell which arm loses them."""

import numpy as np

from streamq.arrays import Ints
from streamq.config.state import PANE_MS
from streamq.events import SeriesKey
from streamq.ingest.series_index import LabelCodes, SeriesIndex

_PANE_BITS = 32


def count_losses(
    index: SeriesIndex,
    labels: LabelCodes,
    time: Ints,
    record: Ints,
    value_field: Ints,
    weight: Ints | None,
) -> dict[tuple[SeriesKey, int], int]:
    """The arrays have an entry for each lost event. One with no valid time goes in pane 0.

    A sampled event counts by its `weight`, as do the accepted ones that it is set against.
    """
    if not len(record):
        return {}
    keys, series = index.overall_series(labels, record, value_field)
    panes = np.maximum(time, 0) // PANE_MS
    pairs, pair_of = np.unique_inverse(series << _PANE_BITS | panes)
    counts = np.bincount(pair_of, weight).astype(np.int64)
    return {
        (keys[pair >> _PANE_BITS], pair % (1 << _PANE_BITS)): count
        for pair, count in zip(pairs.tolist(), counts.tolist(), strict=True)
    }
