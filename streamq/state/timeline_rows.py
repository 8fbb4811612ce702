"""Turns new events into the timelines and histories that their series add."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from streamq._kernels.constants import BIN_BITS
from streamq.arrays import Bools, Hashes, Ints
from streamq.config import Config
from streamq.config.state import PANE_MS
from streamq.events import Origin
from streamq.sketch.bins import Layout
from streamq.sketch.cells import NO_CELLS, Cells
from streamq.sketch.coarse_bins import coarse_bin_map
from streamq.sketch.compressed_cells import CompressedCells
from streamq.sketch.groups import GROUP_SHIFT, group_of, into_groups
from streamq.sketch.minutes import Minutes
from streamq.state.history import History
from streamq.state.part import Part
from streamq.state.saved_state import SavedSeries
from streamq.state.sorting import SeriesRows, SortedEvents
from streamq.state.timeline import (
    FAILED,
    GROUP_BIN_SHIFT,
    LABEL_BITS,
    USER_GROUPS,
    Table,
    Timeline,
    host_label,
    into_periods,
    join_ids,
    split_ids,
)

_NO_LABELS = np.zeros(USER_GROUPS, np.int64)
_GROUP_BINS = ((np.arange(2**BIN_BITS) - 1 >> GROUP_BIN_SHIFT) + 1).astype(np.int32)


def timelines_of(
    events: SortedEvents,
    bins: Ints | None,
    series: Sequence[SeriesRows],
    origins: Sequence[Origin],
    judged: Bools | None,
    config: Config,
) -> list[Timeline]:
    """The timeline of each series' rows.

    Args:
        events: The sorted rows.
        bins: The bin of each, or None if they are failures.
        series: Where each series is among them.
        origins: What their column `origin` refers to.
        judged: Which rows are not from a host that is warming up. None means all.
        config: The settings.
    """
    if not series:
        return []
    minutes = events.time // PANE_MS
    minutes.clip(0, 2 ** (63 - LABEL_BITS) - 1, out=minutes)
    coarse = np.full(len(minutes), FAILED) if bins is None else _value_bins(config.layout)[bins]
    ranges = [rows.all for rows in series]

    def count(labels: Ints, rows: Bools | None) -> list[Cells]:
        ids, counts = join_ids(minutes, labels), events.counts
        if rows is None:
            return Cells.of_few(ids, coarse, counts, ranges)
        kept = np.searchsorted(np.flatnonzero(rows), ranges).tolist()
        return Cells.of_few(ids[rows], coarse[rows], None if counts is None else counts[rows], kept)

    by_group = count(_group_labels(events.user), judged)
    by_origin = by_group if events.origin is None else count(events.origin, None)
    active = [Minutes.of(split_ids(cells.users)[0]) for cells in by_origin]
    lasts = [one.last for one in active]
    tables = _tables_of_groups(by_group, lasts)
    builds: list[dict[str, Minutes]] = [{} for _ in series]
    hosts: list[dict[str, int]] = [{} for _ in series]
    if events.origin is not None and config.host:
        labels = np.array([host_label(origin.host) for origin in origins])
        counted = by_origin if judged is None else count(events.origin, judged)
        overall = [[] if s.key.segment else [one] for s, one in zip(series, counted, strict=True)]
        tables["by_host"] = Cells.merge_each(overall, into_periods("by_host", lasts, labels))
        hosts = [_last_minutes(sets[0], origins) if sets else {} for sets in overall]
    if events.origin is not None and config.build:
        names, numbers = np.unique(
            np.array([o.build for o in origins], object), return_inverse=True
        )
        for own, rows, cells in zip(builds, series, by_origin, strict=True):
            at, origin = split_ids(cells.users)
            for number in () if rows.key.segment else np.unique(numbers[origin]):
                if names[number]:
                    own[names[number]] = Minutes.of(at[numbers[origin] == number])
    return [
        replace(_timeline(active[i], builds[i], tables, i), hosts=hosts[i])
        for i in range(len(series))
    ]


def histories_of(
    events: SortedEvents, series: Sequence[SeriesRows], judged: Bools | None, *, failed: bool
) -> list[History]:
    """The history of each series' rows. If `judged` is given, only those rows count."""
    ranges = [rows.all for rows in series]
    if judged is not None:
        kept = np.flatnonzero(judged)
        events, ranges = events.take(kept), np.searchsorted(kept, ranges).tolist()
    values = None if failed else events.value
    return History.of_each(events.time // PANE_MS, values, events.counts, ranges)


def timeline_of_saved(saved: SavedSeries, undated_minute: int, layout: Layout) -> Timeline:
    """The timeline of a series' panes, with all its other events in `undated_minute`."""
    coarse = coarse_bin_map(layout)
    bins = np.arange(1, coarse[-1] + 2, dtype=np.int32) if saved.coarse else coarse + 1

    def by_group(part: Part) -> Ints:
        """A row for each group, and a column for each of the timeline's bins."""
        counts = np.zeros((USER_GROUPS, bins[-1] + 1), np.int64)
        for block in CompressedCells.in_blocks(part.cells):
            (cells,) = Cells.merge_each([block], into_groups([USER_GROUPS]), bins)
            groups, columns, events = cells.rows()
            counts[_group_labels(groups), columns] += events
        return counts

    def dated(counts: Ints, minute: int) -> Cells:
        groups, columns = np.nonzero(counts)
        return Cells.of(join_ids(np.array([minute]), groups), columns, counts[groups, columns])

    rest, parts = by_group(saved.all), []
    for minute, pane in saved.panes.items():
        rest -= (counts := by_group(pane))
        parts.append(dated(counts, minute))
    cells = Cells.merge([*parts, dated(np.maximum(rest, 0), undated_minute)])
    minutes = Minutes.of(split_ids(cells.users)[0])
    return _timeline(minutes, {}, _tables_of_groups([cells], [minutes.last]), 0)


def _last_minutes(by_origin: Cells, origins: Sequence[Origin]) -> dict[str, int]:
    minutes, indices = split_ids(np.sort(by_origin.users))
    names = [origins[i].host for i in indices.tolist()]
    return {name: minute for name, minute in zip(names, minutes.tolist(), strict=True) if name}


def _tables_of_groups(by_group: Sequence[Cells], lasts: Sequence[int]) -> dict[Table, list[Cells]]:
    sums = [[cells] for cells in by_group]
    return {
        "totals": Cells.merge_each(sums, into_periods("totals", lasts, _NO_LABELS)),
        "by_group": Cells.merge_each(sums, into_periods("by_group", lasts), _GROUP_BINS),
        "by_host": [NO_CELLS] * len(sums),
    }


def _timeline(
    minutes: Minutes, builds: dict[str, Minutes], tables: dict[Table, list[Cells]], index: int
) -> Timeline:
    own = {name: (sets[index],) if len(sets[index]) else () for name, sets in tables.items()}
    return Timeline(minutes, builds, own)


@cache
def _value_bins(layout: Layout) -> Ints:
    return coarse_bin_map(layout).astype(np.int64) + 1


def _group_labels(users: Hashes) -> Ints:
    return group_of(users, USER_GROUPS).view(np.int64) >> GROUP_SHIFT
