"""Checks what was read from a checkpoint or an internal topic, before any kernel sees it.

A checksum shows that bytes arrived as they were written, but not that the writer was correct.
Kernels check no bounds, so one bad index could corrupt memory. Each function raises `DamagedError`.
"""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from streamq._kernels.constants import BIN_BITS, COUNT_BITS, MAX_COUNT
from streamq._kernels.smallest_hashes import KEPT
from streamq._kernels.validate import bins_are_valid, cells_are_valid, events_are_valid
from streamq.arrays import Hashes
from streamq.config import Config
from streamq.errors import DamagedError
from streamq.events import Events
from streamq.sketch.bins import MAX_VALUE, bin_count
from streamq.sketch.cells import Cells
from streamq.sketch.coarse_bins import coarse_bin_map
from streamq.sketch.compressed_cells import CompressedCells
from streamq.sketch.groups import MIN_GROUPS
from streamq.sketch.reservoir import Reservoir
from streamq.sketch.summary import Summary
from streamq.state.checkpoint.frames import require
from streamq.state.history import HISTORY_BINS, History
from streamq.state.saved_state import SavedShard
from streamq.state.timeline import HOST_LABELS, USER_GROUPS, Timeline, split_ids

_LABELS = {"totals": 1, "by_group": USER_GROUPS, "by_host": HOST_LABELS}


def check_cells(cells: Cells) -> Cells:
    valid = len(cells.starts) == len(cells.users) + 1 and cells_are_valid(*cells.arrays[1:])
    require(valid, "its per-user counts")
    return cells


def check_user_sketch(hashes: Hashes) -> Hashes:
    require(len(hashes) <= KEPT and bool(np.all(hashes[1:] > hashes[:-1])), "its user count")
    return hashes


def check_summary(summary: Summary) -> Summary:
    bins, totals = summary.bins, (summary.events, summary.users, summary.heaviest)
    for one in (summary.fine, summary.coarse or summary.fine):
        require(one.sums.shape == (len(one.bins), 4), "a summary's sums")
        require(bins_are_valid(one.bins, bin_count(summary.layout)), "a summary's bins")
    require(
        all(type(total) is int and 0 <= total <= summary.events for total in totals)
        and bool(len(bins)) == bool(summary.events) == bool(summary.users)
        and math.isfinite(summary.squares),
        "a summary's totals",
    )
    return summary


def check_events(events: Events, config: Config) -> Events:
    _check_rows(events)
    covariates = events.covariates
    width = 0 if covariates is None else covariates.shape[1]
    require(not len(events) or width == len(config.covariates), "its covariates")
    return events


def check_failures(failures: Events) -> Events:
    _check_rows(failures)
    plain = failures.covariates is None and not failures.value.any()
    require(plain, "its failures")
    return failures


def _check_rows(events: Events) -> None:
    origin, origins = events.origin, len(events.origins)
    counts = [one for one in (events.binned, events.tally) if one is not None]
    require(all(np.all((one >= 0) & (one <= MAX_COUNT)) for one in counts), "its counts")
    columns = events.series, events.user, events.time, *counts, events.covariates, origin
    same_length = all(one is None or len(one) == len(events) for one in columns)
    require(same_length, "the lengths of its columns")
    require(
        events_are_valid(events.series, events.time, events.value, len(events.keys), MAX_VALUE),
        "its events",
    )
    require(origin is None or bool(np.all((origin >= 0) & (origin < origins))), "its origins")


def check_reservoir(reservoir: Reservoir, config: Config) -> Reservoir:
    """Its size and its rows must be those of the reservoirs that it will be merged with."""
    row = (1 + len(config.covariates),) if config.covariates else ()
    values = reservoir.values
    fits = not len(values) or values.shape[1:] == row
    require(fits and reservoir.size == config.reservoir_size, "the dimensions of a reservoir")
    require(reservoir.seen <= MAX_COUNT, "the count of a reservoir")
    return reservoir


def check_timeline(timeline: Timeline, config: Config) -> Timeline:
    first_invalid = int(coarse_bin_map(config.layout)[-1]) + 2 << COUNT_BITS
    for name, table in timeline.tables.items():
        for cells in table:
            minutes, labels = split_ids(cells.users)
            valid = minutes.min() >= 0 and minutes.max() <= timeline.minutes.last
            valid = valid and labels.max() < _LABELS[name] and cells.packed.max() < first_invalid
            require(bool(valid), "its timeline")
    return timeline


def check_counts(saved: SavedShard) -> None:
    """The checks that need no settings, so that a damaged checkpoint is found as it is read."""
    parts = [p for s in filter(None, saved.series.values()) for p in (s.all, *s.panes.values())]
    _check_compressed([one for part in parts for one in part.cells + part.histograms], 2**BIN_BITS)
    histories = [series.history for series in filter(None, saved.series.values())]
    _check_compressed(History.merge(histories).sets, HISTORY_BINS)


def check_saved_shard(saved: SavedShard, config: Config) -> SavedShard:
    """The checks that need the settings, for the state at the end of a chain of checkpoints."""
    fine_bins, coarse_bins = bin_count(config.layout), int(coarse_bin_map(config.layout)[-1]) + 1
    for series in filter(None, saved.series.values()):
        require(series.full, "the start of a series")
        require(series.groups >= MIN_GROUPS and series.groups.bit_count() == 1, "its groups")
        parts = series.all, *series.panes.values()
        for part in parts:
            check_reservoir(part.sample.reservoir, config)
            counted = sum(one.events for one in part.histograms)
            require(counted == part.events * series.coarse <= MAX_COUNT, "its number of events")
            require(all(one.users.tolist() == [0] for one in part.histograms), "its histogram")
        cells = [one for part in parts for one in part.cells]
        _check_compressed(cells, coarse_bins if series.coarse else fine_bins)
        _check_compressed([one for part in parts for one in part.histograms], fine_bins)
        if series.timeline:
            check_timeline(series.timeline, config)
    return saved


def _check_compressed(sets: Sequence[CompressedCells], bins: int) -> None:
    try:
        deque(CompressedCells.in_blocks(sets, bins), maxlen=0)
    except ValueError:
        raise DamagedError("its per-user counts cannot be right") from None
