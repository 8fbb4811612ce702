"""Estimates the quantiles of all windows at once, and turns the arrays into report records.

The statistics work on arrays that have a row for each window and a column for each quantile.
"""

from collections.abc import Sequence
from dataclasses import fields
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from streamq.arrays import Floats, Ints
from streamq.events import SeriesKey
from streamq.input_quality import Resolution
from streamq.report.model import Baseline, Comparison, FailureRate, Objective, Result
from streamq.sketch.reservoir import Reservoir
from streamq.sketch.summary import Summary
from streamq.state.snapshot import Snapshot, WindowSnapshot
from streamq.stats.hybrid_quantile import reservoir_quantiles
from streamq.stats.quantiles import Quantiles, estimate_quantiles
from streamq.stats.summary_batch import SummaryBatch

_RecordType = TypeVar("_RecordType", Result, Comparison, Baseline, Objective, FailureRate)
_LABEL_COUNT = 5
EMPTY_WINDOW = WindowSnapshot(Summary(), Reservoir(0, rng=0))


class WindowKey(NamedTuple):
    """Identifies one window of one series."""

    key: SeriesKey
    window: str

    @property
    def labels(self) -> tuple[str, str, str, dict[str, str], str]:
        """The fields that every record starts with."""
        experiment, metric, arm, segment = self.key
        return experiment, metric, arm, dict(segment), self.window


class EstimateTable:
    """The quantile estimates of a snapshot, with a row for each window of each series.

    An extra last row holds an empty window. It stands in for any window that the snapshot lacks,
    such as that of a control arm with no events.
    """

    def __init__(
        self, snapshot: Snapshot, quantiles: Sequence[float], step: float | None = None
    ) -> None:
        """Values that were rounded to `step`, in either direction, may be a whole step out."""
        keys = sorted(snapshot.series, key=lambda k: (k.experiment, k.metric, k.segment, k.arm))
        self.window_keys = [
            WindowKey(key, window) for key in keys for window in snapshot.series[key]
        ]
        windows = [snapshot.series[key][name] for key, name in self.window_keys] + [EMPTY_WINDOW]
        self.window_snapshots = windows
        self._rows = {window_key: row for row, window_key in enumerate(self.window_keys)}
        self._coarse, self._rounding = snapshot.quality.resolutions, Resolution(step or 0.0)
        resolutions = [self.resolution_of(key) for key, _ in self.window_keys if self._coarse]
        self.batch = _batch_of(windows, [*resolutions, self._rounding])
        p = np.array(quantiles)
        self.reservoir = reservoir_quantiles(list(map(_representative_reservoir, windows)), p)
        self.uses_r8 = np.array([[_reservoir_holds_all_events(window)] for window in windows])
        exact = np.where(self.uses_r8, self.reservoir, np.nan)
        self.quantiles = estimate_quantiles(self.batch, p, exact)

    def resolution_of(self, key: SeriesKey) -> Resolution:
        return self._coarse.get(key.overall, self._rounding).coarsest(self._rounding)

    @staticmethod
    def estimate_windows(
        windows: Sequence[WindowSnapshot], resolutions: Sequence[Resolution], p: Floats
    ) -> Quantiles:
        """Estimate the quantiles `p` of windows that are in no snapshot, by the same rules."""
        empty = EMPTY_WINDOW.reservoir
        small = [one.reservoir if _reservoir_holds_all_events(one) else empty for one in windows]
        batch = _batch_of(windows, resolutions or [Resolution()])
        return estimate_quantiles(batch, p, reservoir_quantiles(small, p))

    def rows(self, window_keys: Sequence[WindowKey]) -> Ints:
        """Return the row of each window, or -1 (the empty row) if it is not in the snapshot."""
        return np.array([self._rows.get(window_key, -1) for window_key in window_keys], np.int64)

    def estimate(self, window_keys: Sequence[WindowKey], p: Sequence[float]) -> Quantiles:
        """Estimate quantile `p[i]` of window `window_keys[i]`. It need not be configured."""
        rows, levels = self.rows(window_keys), np.reshape(p, (-1, 1))
        exact = np.full(levels.shape, np.nan)
        r8_positions = np.flatnonzero(self.uses_r8[rows])
        reservoirs = [self.window_snapshots[row].reservoir for row in rows[r8_positions]]
        exact[r8_positions] = reservoir_quantiles(reservoirs, levels[r8_positions])
        return estimate_quantiles(self.batch.take(rows), levels, exact)


def build_records(
    record_type: type[_RecordType], window_keys: Sequence[WindowKey], *columns: NDArray[Any]
) -> tuple[_RecordType, ...]:
    """Build a record for each window and quantile.

    `columns` holds the fields that follow the labels, in the order that the record declares them.
    The records are filled one field at a time, which holds the GIL for a fraction of the time that
    calling `__init__` on each would.
    """
    labels = np.array([key.labels for key in window_keys], object).reshape(-1, _LABEL_COUNT, 1)
    arrays = np.broadcast_arrays(*labels.swapaxes(0, 1), *columns)
    records = tuple(map(object.__new__, [record_type] * arrays[0].size))
    for field, array in zip(fields(record_type), arrays, strict=True):
        list(map(getattr(record_type, field.name).__set__, records, _to_python(array)))
    return records


def column(values: Sequence[object], dtype: type = object) -> NDArray[Any]:
    """Make a column array, which broadcasts each window's value over all the quantiles."""
    return np.array(values, dtype).reshape(-1, 1)


def _batch_of(windows: Sequence[WindowSnapshot], resolutions: Sequence[Resolution]) -> SummaryBatch:
    lows, highs = [one.low for one in windows], [one.high for one in windows]
    return SummaryBatch([one.summary for one in windows], lows, highs, resolutions)


def _to_python(array: NDArray[Any]) -> list[Any]:
    """Flatten `array` to Python values, with None for NaN (unknown) and infinity (unbounded)."""
    if array.dtype == np.float64 and not (finite := np.isfinite(array)).all():
        array = array.astype(object)
        array[~finite] = None
    values: list[Any] = array.ravel().tolist()
    return values


def _representative_reservoir(window: WindowSnapshot) -> Reservoir:
    """Return the window's reservoir if it sampled all the events, or else an empty one.

    Pre-aggregated events bypass the reservoir, so its sample does not represent a window with any.
    """
    return (
        window.reservoir
        if window.reservoir.seen == window.summary.events
        else EMPTY_WINDOW.reservoir
    )


def _reservoir_holds_all_events(window: WindowSnapshot) -> bool:
    return window.summary.events == window.reservoir.seen < window.reservoir.size
