"""Counts a batch into its series. Each step is done for many of them at once."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from streamq.batching import in_batches
from streamq.config import Config
from streamq.sketch.user_histograms import UserHistograms
from streamq.state.chunk import Chunk, Ordered, Rows
from streamq.state.crossovers import Arms
from streamq.state.sample import Sample
from streamq.state.series import Series
from streamq.state.sorting import Arranged
from streamq.state.window import Pane, WindowState

_MAX_CHUNKS = 32
_LOT_ROWS = 2**20  # The arrays that a lot needs for a while can then be reused for the next.


class Share(NamedTuple):
    """One series' part of a batch."""

    series: Series
    arms: Arms | None
    rows: Arranged


def count_shares(
    events: Ordered, shares: Sequence[Share], config: Config, rng: np.random.Generator
) -> None:
    sizes = [stop - start for start, stop in (share.rows.everything for share in shares)]
    for lot in in_batches(shares, sizes, _LOT_ROWS):
        _count_lot(events, lot, config, rng)


def _count_lot(
    events: Ordered, shares: Sequence[Share], config: Config, rng: np.random.Generator
) -> None:
    takers: dict[WindowState | Pane, Rows] = {
        series.total: rows.everything for series, _, rows in shares
    }
    rolling: dict[WindowState, Rows] = {}
    panes: dict[Pane, Rows] = {}
    folded = [rows.everything for series, _, rows in shares if series.folded]
    for series, _, rows in shares:
        rolling |= series.rows_of_windows(rows)
        panes |= zip(map(series.pane, rows.panes), pairwise(rows.starts), strict=True)
    takers.update([*rolling.items(), *panes.items()])
    ranges = list(dict.fromkeys(takers.values()))  # Mostly there is one for a whole series.
    made = dict(zip(ranges, Chunk.of_each(events, ranges, folded, config, rng), strict=True))
    chunks = {taker: made[rows] for taker, rows in takers.items()}

    Arms.add_each([(arms, series, chunks[series.total].cells) for series, arms, _ in shares])
    UserHistograms.add_each([(window.histograms, chunks[window].cells) for window in rolling])
    samples = Sample.plus_each([(taker.sample, chunk) for taker, chunk in chunks.items()])
    for (taker, chunk), sample in zip(chunks.items(), samples, strict=True):
        if isinstance(taker, Pane):
            taker.add(chunk.cells, sample)
        else:
            taker.sample = sample
    Pane.merge_each(pane for pane in panes if len(pane.chunks) > _MAX_CHUNKS)
    for series, _, rows in shares:
        series.note(None, chunks[series.total].cells)
        for number in rows.panes:
            series.note(number, chunks[series.pane(number)].cells)
