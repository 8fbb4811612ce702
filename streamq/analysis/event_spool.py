"""Spools events to a temporary file, so that they can be read back by time range."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import IO, Any

import numpy as np

from streamq.arrays import Ints
from streamq.events import Events, Origin, SeriesKey
from streamq.state.shard import BATCH_ROWS

_ROW_FIELDS = [("series", "i4"), ("user", "u8"), ("time", "i8"), ("value", "f8")]
_OPTIONAL_FIELDS = [("binned", "i8"), ("origin", "i8"), ("tally", "i8")]
_OUTLIER_SHARE = 0.002
_INDEX_SIZE = 1000
"""At least this many of a run's times, evenly spaced in rank, are kept in memory as an index."""


@dataclass(frozen=True, slots=True)
class _SortedRun:
    """Rows that were sorted by time and written together."""

    keys: tuple[SeriesKey, ...]
    origins: tuple[Origin, ...]
    dtype: np.dtype[np.void]
    offset: int
    size: int
    stride: int
    index_times: Ints
    """The time of every `stride`-th row."""
    last_time: int


class EventSpool:
    """Writes events to `file` in runs that are sorted by time, each with a sparse index."""

    def __init__(self, file: IO[bytes], run_rows: int = BATCH_ROWS) -> None:
        self._file = file
        self._run_rows = run_rows
        self._pending: list[Events] = []
        self._runs: list[_SortedRun] = []
        self.rows = 0

    def add(self, events: Events) -> None:
        self.rows += len(events)
        self._pending.append(events)
        if sum(map(len, self._pending)) >= self._run_rows:
            self.flush()

    def flush(self) -> None:
        """Write the pending events as a run. Call it after the last `add`, before any read."""
        events, self._pending = Events.concat(self._pending), []
        if not len(events):
            return
        order = np.argsort(events.time, kind="stable")
        optional = [field for field in _OPTIONAL_FIELDS if getattr(events, field[0]) is not None]
        rows = np.empty(len(events), _ROW_FIELDS + optional)
        for name in rows.dtype.names or ():
            rows[name] = getattr(events, name)[order]
        offset, stride = self._file.seek(0, os.SEEK_END), max(len(rows) // _INDEX_SIZE, 1)
        self._file.write(rows.data)
        self._file.flush()
        index_times, last_time = rows["time"][::stride].copy(), int(rows["time"][-1])
        names = events.keys, events.origins
        self._runs.append(
            _SortedRun(*names, rows.dtype, offset, len(rows), stride, index_times, last_time)
        )

    def time_range(self) -> tuple[int, int]:
        """Return the earliest and the latest event time."""
        return min(int(run.index_times[0]) for run in self._runs), max(
            run.last_time for run in self._runs
        )

    def usual_time_range(self) -> tuple[int, int]:
        """As `time_range`, without a few events at either end that are dated far from the rest."""
        first, last = self.time_range()
        early, late = self.time_quantiles((_OUTLIER_SHARE, 1 - _OUTLIER_SHARE))
        if not (gap := 3 * (late - early)):
            return first, last
        return first if early - first <= gap else early, last if last - late <= gap else late

    def time_quantiles(self, quantiles: Sequence[float]) -> list[int]:
        """Return quantiles of the event times, accurate to a thousandth in rank."""
        index_times = np.concatenate([run.index_times for run in self._runs])
        weights = np.concatenate([np.full(len(run.index_times), run.stride) for run in self._runs])
        return list(
            map(int, np.quantile(index_times, quantiles, weights=weights, method="inverted_cdf"))
        )

    def between(self, start: int, stop: int) -> Iterator[Events]:
        """Yield the events whose time is from `start` up to but not including `stop`."""
        for run in self._runs:
            if run.last_time < start or run.index_times[0] >= stop:
                continue
            # Read from the last index entry before `start` to the first one at or after `stop`.
            start_entry, stop_entry = run.index_times.searchsorted((start, stop)).tolist()
            first, end = (
                max(start_entry - 1, 0) * run.stride,
                min(stop_entry * run.stride, run.size),
            )
            self._file.seek(run.offset + first * run.dtype.itemsize)
            rows = np.frombuffer(self._file.read((end - first) * run.dtype.itemsize), run.dtype)
            rows = rows[(start <= rows["time"]) & (rows["time"] < stop)]
            columns: dict[str, Any] = {name: rows[name].copy() for name in run.dtype.names or ()}
            series = columns.pop("series").astype(np.int64)
            yield Events(run.keys, series, origins=run.origins, **columns)
