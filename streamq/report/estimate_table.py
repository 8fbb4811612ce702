"""A snapshot laid out in rows for the statistics, and their arrays turned back into records."""

from collections.abc import Sequence
from dataclasses import fields
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from streamq.arrays import Ints
from streamq.events import SeriesKey
from streamq.report.model import Baseline, Comparison, Objective, Result
from streamq.sketch.reservoir import Reservoir
from streamq.sketch.summary import Summary
from streamq.state.snapshot import Snapshot, WindowSnapshot
from streamq.stats.hybrid_quantile import reservoir_quantiles
from streamq.stats.quantiles import Quantiles, estimate_quantiles
from streamq.stats.summary_batch import SummaryBatch

_Record = TypeVar("_Record", Result, Comparison, Baseline, Objective)
_LABELS = 5
_EMPTY = WindowSnapshot(Summary(), Reservoir(0, rng=0))


class WindowKey(NamedTuple):
    """One window of one series."""

    key: SeriesKey
    window: str

    @property
    def labels(self) -> tuple[str, str, str, dict[str, str], str]:
        """The fields that every record starts with."""
        experiment, metric, arm, segment = self.key
        return experiment, metric, arm, dict(segment), self.window


class EstimateTable:
    """The estimates of every window in a snapshot, and a last row for windows that are absent."""

    def __init__(self, snapshot: Snapshot, quantiles: Sequence[float]) -> None:
        keys = sorted(snapshot.series, key=lambda k: (k.experiment, k.metric, k.segment, k.arm))
        self.window_keys = [
            WindowKey(key, window) for key in keys for window in snapshot.series[key]
        ]
        self.views = [snapshot.series[key][window] for key, window in self.window_keys] + [_EMPTY]
        self._rows = {place: row for row, place in enumerate(self.window_keys)}
        self.batch = SummaryBatch(
            [view.summary for view in self.views],
            [view.low for view in self.views],
            [view.high for view in self.views],
        )
        p = np.array(quantiles)
        self.reservoir = reservoir_quantiles(list(map(_whole_reservoir, self.views)), p)
        self.uses_r8 = np.array([[_holds_everything(view)] for view in self.views])
        exact = np.where(self.uses_r8, self.reservoir, np.nan)
        self.quantiles = estimate_quantiles(self.batch, p, exact)

    def rows(self, places: Sequence[WindowKey]) -> Ints:
        return np.array([self._rows.get(place, -1) for place in places], np.int64)

    def estimate(self, places: Sequence[WindowKey], p: Sequence[float]) -> Quantiles:
        """A quantile of its own for each place, which need not be a configured one."""
        rows, levels = self.rows(places), np.reshape(p, (-1, 1))
        exact = np.full(levels.shape, np.nan)
        small = np.flatnonzero(self.uses_r8[rows])
        reservoirs = [self.views[row].reservoir for row in rows[small]]
        exact[small] = reservoir_quantiles(reservoirs, levels[small])
        return estimate_quantiles(self.batch.take(rows), levels, exact)


def records(
    record: type[_Record], places: Sequence[WindowKey], *columns: NDArray[Any]
) -> tuple[_Record, ...]:
    """A record for each place and quantile, from `columns` in the order of the record's fields.

    They are filled a field at a time, which holds the GIL for a fraction of what `__init__` does.
    """
    labels = np.array([place.labels for place in places], object).reshape(-1, _LABELS, 1)
    grids = np.broadcast_arrays(*labels.swapaxes(0, 1), *columns)
    made = tuple(map(object.__new__, [record] * grids[0].size))
    for field, grid in zip(fields(record), grids, strict=True):
        list(map(getattr(record, field.name).__set__, made, _plain(grid)))
    return made


def column(values: Sequence[object], dtype: type = object) -> NDArray[Any]:
    """One value for each place, whatever the quantile."""
    return np.array(values, dtype).reshape(-1, 1)


def _plain(grid: NDArray[Any]) -> list[Any]:
    """Python's own numbers, with None for what is unknown or unbounded."""
    if grid.dtype == np.float64 and not (finite := np.isfinite(grid)).all():
        grid = grid.astype(object)
        grid[~finite] = None
    cells: list[Any] = grid.ravel().tolist()
    return cells


def _whole_reservoir(view: WindowSnapshot) -> Reservoir:
    """Pre-aggregated events are not offered to a reservoir, which then speaks for nothing."""
    return view.reservoir if view.reservoir.seen == view.summary.events else _EMPTY.reservoir


def _holds_everything(view: WindowSnapshot) -> bool:
    return view.summary.events == view.reservoir.seen < view.reservoir.size
