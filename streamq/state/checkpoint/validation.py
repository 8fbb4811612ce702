"""Checks what was read from a checkpoint or an internal topic, before any kernel sees it.

A checksum shows that bytes arrived as they were written, but not that the writer was correct.
Kernels check no bounds, so one bad index could corrupt memory. Each function raises `DamagedError`.
"""

import math

import numpy as np

from streamq._kernels.constants import COUNT_BITS, MAX_COUNT
from streamq._kernels.smallest_hashes import KEPT
from streamq._kernels.validate import bins_are_valid, cells_are_valid, events_are_valid
from streamq.arrays import Hashes
from streamq.config import Config
from streamq.events import Events
from streamq.sketch.bins import MAX_VALUE, bin_count
from streamq.sketch.cells import Cells
from streamq.sketch.reservoir import Reservoir
from streamq.sketch.summary import Summary
from streamq.state.checkpoint.frames import require
from streamq.state.saved_state import SavedShard


def check_cells(cells: Cells) -> Cells:
    valid = len(cells.starts) == len(cells.users) + 1 and cells_are_valid(*cells.arrays[1:])
    require(valid, "its per-user counts")
    return cells


def check_user_sketch(hashes: Hashes) -> Hashes:
    require(len(hashes) <= KEPT and bool(np.all(hashes[1:] > hashes[:-1])), "its user count")
    return hashes


def check_summary(summary: Summary) -> Summary:
    bins, totals = summary.bins, (summary.events, summary.users, summary.heaviest)
    require(summary.sums.shape == (len(bins), 4), "a summary's sums")
    require(bins_are_valid(bins, bin_count(summary.layout)), "a summary's bins")
    require(
        all(type(total) is int and 0 <= total <= summary.events for total in totals)
        and bool(len(bins)) == bool(summary.events) == bool(summary.users)
        and math.isfinite(summary.squares),
        "a summary's totals",
    )
    return summary


def check_events(events: Events, config: Config) -> Events:
    _check_rows(events)
    binned, covariates = events.binned, events.covariates
    require(binned is None or bool(np.all((binned >= 0) & (binned <= MAX_COUNT))), "its counts")
    width = 0 if covariates is None else covariates.shape[1]
    require(not len(events) or width == len(config.covariates), "its covariates")
    return events


def check_failures(failures: Events) -> Events:
    _check_rows(failures)
    plain = failures.binned is None and failures.covariates is None and not failures.value.any()
    require(plain, "its failures")
    return failures


def _check_rows(events: Events) -> None:
    origin, origins = events.origin, len(events.origins)
    columns = events.series, events.user, events.time, events.binned, events.covariates, origin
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


def check_saved_shard(saved: SavedShard, config: Config) -> SavedShard:
    """The checks that need the settings, for the state at the end of a chain of checkpoints."""
    first_invalid = bin_count(config.layout) << COUNT_BITS
    for series in filter(None, saved.series.values()):
        require(series.full, "the start of a series")
        for part in (series.all, *series.panes.values()):
            check_reservoir(part.sample.reservoir, config)
            require(bool(part.cells), "its per-user counts")
            require(all(c.packed.max(initial=0) < first_invalid for c in part.cells), "its bins")
    return saved
