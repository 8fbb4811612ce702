"""Reduces sorted events to chunks: the counts and sample rows that a window or pane adds."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from streamq._kernels.sort_events import extremes
from streamq.arrays import Floats, Hashes
from streamq.config import Config
from streamq.events import SeriesKey
from streamq.sketch.cells import Cells
from streamq.state.folding import group_of
from streamq.state.sorting import RowRange, SeriesRows, SortedEvents
from streamq.state.window_spans import WindowSpans


@dataclass(frozen=True, slots=True)
class Chunk:
    """The new events of one window or pane: their cells, and their rows for its sample."""

    cells: Cells
    raw: Floats
    """The rows to offer to a reservoir: values with their covariates, unless pre-aggregated."""
    draws: Floats
    """A uniform random number for each row of `raw`."""
    low: float
    high: float
    folded_users: Hashes | None
    """If the series is folded, `cells` are by group, and these are the users themselves."""


class SeriesChunks(NamedTuple):
    """The new events of one series, as each of its windows and panes needs them."""

    all: Chunk
    rolling: dict[str, Chunk]
    panes: dict[int, Chunk]


def reduce_to_chunks(
    events: SortedEvents,
    series: Sequence[SeriesRows],
    folded: Collection[SeriesKey],
    spans: WindowSpans,
    config: Config,
    rng: Generator,
) -> list[SeriesChunks]:
    """The chunks of each of `series`. Those in `folded` are counted by group and not by user."""
    wanted = [(rows.all, rows.by_window(spans), rows.by_pane()) for rows in series]
    # Live events mostly fall in one pane, so a series' windows and pane can share one chunk.
    ranges = list(
        dict.fromkeys(
            rows
            for everything, rolling, panes in wanted
            for rows in (everything, *rolling.values(), *panes.values())
        )
    )
    folded_ranges = [rows.all for rows in series if rows.key in folded]
    chunks = dict(zip(ranges, _chunks_of(events, ranges, folded_ranges, config, rng), strict=True))
    return [
        SeriesChunks(
            chunks[everything],
            {name: chunks[rows] for name, rows in rolling.items()},
            {number: chunks[rows] for number, rows in panes.items()},
        )
        for everything, rolling, panes in wanted
    ]


def _chunks_of(
    events: SortedEvents,
    ranges: Sequence[RowRange],
    folded: Sequence[RowRange],
    config: Config,
    rng: Generator,
) -> list[Chunk]:
    """The chunk of each of `ranges`. `folded` has the ranges of series whose users are grouped."""
    offset = min(start for start, _ in ranges)
    bounds = np.array(ranges) - offset
    users, values, binned, covariates = events.take(slice(offset, offset + bounds.max()))
    layout, slices = config.layout, bounds.tolist()

    # Count the events by (user, bin), or by (group, bin).
    row_is_folded = np.zeros(len(users), np.bool_)
    for start, stop in folded:
        row_is_folded[start - offset : stop - offset] = True
    clusters = np.where(row_is_folded, group_of(users), users) if folded else users
    counts = None if binned is None else np.maximum(binned, 1)
    cells = Cells.of_each(clusters, layout.index(values), counts, slices)

    # Only raw values can go into a reservoir, so leave out the pre-aggregated rows.
    raw = values if covariates is None else np.column_stack([values, covariates])
    raw_bounds = bounds
    if binned is not None:
        raw_rows = np.flatnonzero(binned == 0)
        raw, raw_bounds = raw[raw_rows], np.searchsorted(raw_rows, bounds)
    draws = rng.random(len(raw))

    # Where exact values are unknown, or must not be kept, the extremes are bin edges.
    lows, highs = extremes(values, bounds)
    use_edges = (np.diff(raw_bounds) < np.diff(bounds)).ravel() | (config.reservoir_size == 0)
    lows = np.where(use_edges, layout.lower(layout.index(lows)), lows)
    highs = np.where(use_edges, layout.upper(layout.index(highs)), highs)

    chunks = []
    for i, (start, stop) in enumerate(slices):
        sampled = slice(*raw_bounds[i].tolist())
        folded_users = users[start:stop] if row_is_folded[start] else None
        chunks.append(
            Chunk(cells[i], raw[sampled], draws[sampled], lows.item(i), highs.item(i), folded_users)
        )
    return chunks
