"""Reduces sorted events to chunks: the counts and sample rows that a window or pane adds."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from streamq._kernels.sort_events import extremes
from streamq.arrays import Floats, Hashes, Ints
from streamq.config import Config
from streamq.sketch.cells import NO_CELLS, Cells
from streamq.sketch.coarse_bins import coarse_bin_map
from streamq.sketch.distinct_users import sketch_each
from streamq.sketch.groups import into_groups
from streamq.state.sorting import RowRange, SeriesRows, SortedEvents
from streamq.state.window_spans import WindowSpans


class SampleRows(NamedTuple):
    """What a `Sample` needs of some new events."""

    raw: Floats
    """The rows to offer to a reservoir: values with their covariates, unless pre-aggregated."""
    draws: Floats
    """A uniform random number for each row of `raw`."""
    low: float = math.inf
    high: float = -math.inf
    events: int = 0
    failures: int = 0


@dataclass(frozen=True, slots=True, eq=False)
class Chunk:
    """The new events of one window or pane."""

    cells: Cells
    """By user or by group, in the series' own bins, which are fine or coarse."""
    histogram: Cells
    """If those bins are coarse, the counts in the fine ones, under one id. Otherwise empty."""
    users: Hashes
    """The users, or once the cells are by group, the sketch of them."""
    rows: SampleRows

    @staticmethod
    def fold_each(pairs: Sequence[tuple["Chunk", int]]) -> list["Chunk"]:
        """Each chunk with its users in that many groups."""
        cells = Cells.merge_each([[c.cells] for c, _ in pairs], into_groups([n for _, n in pairs]))
        sketches = sketch_each([[chunk.users] for chunk, _ in pairs])
        return [
            Chunk(folded, chunk.histogram, sketch, chunk.rows)
            for (chunk, _), folded, sketch in zip(pairs, cells, sketches, strict=True)
        ]

    @staticmethod
    def merge_each(sums: Sequence[tuple[Sequence["Chunk"], SampleRows]]) -> list["Chunk"]:
        """The sum of the chunks of one or more panes, given the rows of them all."""
        cells = Cells.merge_each([[chunk.cells for chunk in chunks] for chunks, _ in sums])
        histograms = Cells.merge_each([[chunk.histogram for chunk in chunks] for chunks, _ in sums])
        return [
            Chunk(own, histogram, np.concatenate([chunk.users for chunk in chunks]), rows)
            if chunks[1:]
            else chunks[0]
            for (chunks, rows), own, histogram in zip(sums, cells, histograms, strict=True)
        ]


class SeriesChunks(NamedTuple):
    """The new events of one series. A rolling window gets its counts from those of its panes."""

    all: Chunk
    panes: dict[int, Chunk]
    rolling: dict[str, SampleRows]


def reduce_to_chunks(
    events: SortedEvents,
    bins: Ints,
    series: Sequence[SeriesRows],
    coarse: Sequence[bool],
    spans: WindowSpans,
    config: Config,
    rng: Generator,
) -> list[SeriesChunks]:
    """The chunks of each of `series`, given each row's bin and whether each series is `coarse`."""
    wanted = [(rows.all, rows.by_pane(), rows.by_window(spans)) for rows in series]
    # Live events mostly fall in one pane, so a series' windows and pane can share one chunk.
    is_coarse = {
        rows: flag
        for (everything, panes, _), flag in zip(wanted, coarse, strict=True)
        for rows in (everything, *panes.values())
    }
    ranges = list({**is_coarse, **{r: None for *_, rolling in wanted for r in rolling.values()}})
    sampled = dict(zip(ranges, _sample_rows(events, ranges, config, rng), strict=True))

    fine_ranges = [rows for rows, flag in is_coarse.items() if not flag]
    coarse_ranges = [rows for rows, flag in is_coarse.items() if flag]
    chunks, counts = {}, events.counts
    if fine_ranges:
        counted = Cells.of_each(events.user, bins, counts, fine_ranges)
        for rows, cells in zip(fine_ranges, counted, strict=True):
            chunks[rows] = Chunk(cells, NO_CELLS, cells.users, sampled[rows])
    if coarse_ranges:
        coarse_bins = coarse_bin_map(config.layout).astype(np.int64)[bins]
        counted = Cells.of_each(events.user, coarse_bins, counts, coarse_ranges)
        histograms = Cells.of_few(np.zeros(len(bins), np.uint64), bins, counts, coarse_ranges)
        for rows, cells, histogram in zip(coarse_ranges, counted, histograms, strict=True):
            chunks[rows] = Chunk(cells, histogram, cells.users, sampled[rows])
    return [
        SeriesChunks(
            chunks[everything],
            {number: chunks[rows] for number, rows in panes.items()},
            {name: sampled[rows] for name, rows in rolling.items()},
        )
        for everything, panes, rolling in wanted
    ]


def failure_chunks(
    events: SortedEvents, series: Sequence[SeriesRows], spans: WindowSpans
) -> list[SeriesChunks]:
    """The chunks of series whose rows are failures, which have no values to count."""
    counts = events.counts
    before = np.arange(len(events.time) + 1) if counts is None else np.append(0, counts.cumsum())

    def chunk(rows: RowRange) -> Chunk:
        failures = int(before[rows[1]] - before[rows[0]])
        sampled = SampleRows(np.empty(0), np.empty(0), failures=failures)
        return Chunk(NO_CELLS, NO_CELLS, NO_CELLS.users, sampled)

    return [
        SeriesChunks(
            chunk(one.all),
            {number: chunk(rows) for number, rows in one.by_pane().items()},
            {name: chunk(rows).rows for name, rows in one.by_window(spans).items()},
        )
        for one in series
    ]


def _sample_rows(
    events: SortedEvents, ranges: Sequence[RowRange], config: Config, rng: Generator
) -> list[SampleRows]:
    layout, values, covariates = config.layout, events.value, events.covariates
    bounds = raw_bounds = event_bounds = np.array(ranges)

    # Only raw values can go into a reservoir, so leave out the pre-aggregated rows.
    raw = values if covariates is None else np.column_stack([values, covariates])
    if (counts := events.counts) is not None:
        raw_rows = np.flatnonzero(events.binned == 0)
        raw, raw_bounds = raw[raw_rows], np.searchsorted(raw_rows, bounds)
        event_bounds = np.append(0, np.cumsum(counts))[bounds]
    draws = rng.random(len(raw))

    # Where exact values are unknown, or must not be kept, the extremes are bin edges.
    lows, highs = extremes(values, bounds)
    use_edges = (np.diff(raw_bounds) < np.diff(bounds)).ravel() | (config.reservoir_size == 0)
    lows = np.where(use_edges, layout.lower(layout.index(lows)), lows)
    highs = np.where(use_edges, layout.upper(layout.index(highs)), highs)

    columns = raw_bounds, lows, highs, np.diff(event_bounds).ravel()
    return [
        SampleRows(raw[start:stop], draws[start:stop], low, high, size)
        for (start, stop), low, high, size in zip(*(c.tolist() for c in columns), strict=True)
    ]
