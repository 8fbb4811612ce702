"""Events kept in a nameless temporary file, to be read again in order of time."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import IO

import numpy as np

from streamq.arrays import Ints
from streamq.events import Events, SeriesKey
from streamq.state.shard import BATCH_ROWS

_ROW = [("series", "i4"), ("user", "u8"), ("time", "i8"), ("value", "f8")]
_MARKS = 1000  # At least so many of a run's times are kept in memory, evenly spaced in rank.


@dataclass(frozen=True, slots=True)
class _Run:
    """Rows that were sorted by time and written together."""

    keys: tuple[SeriesKey, ...]
    dtype: np.dtype[np.void]
    offset: int
    size: int
    stride: int
    marks: Ints
    """The time of every `stride`-th row."""
    last: int


class EventSpool:
    def __init__(self, file: IO[bytes], run_rows: int = BATCH_ROWS) -> None:
        self._file = file
        self._run_rows = run_rows
        self._waiting: list[Events] = []
        self._runs: list[_Run] = []
        self.rows = 0

    def add(self, events: Events) -> None:
        self.rows += len(events)
        self._waiting.append(events)
        if sum(map(len, self._waiting)) >= self._run_rows:
            self.flush()

    def flush(self) -> None:
        """Call it between the last `add` and the first reading."""
        events, self._waiting = Events.concat(self._waiting), []
        if not len(events):
            return
        order = np.argsort(events.time, kind="stable")
        rows = np.empty(len(events), _ROW + [("binned", "i8")] * (events.binned is not None))
        for name in rows.dtype.names or ():
            rows[name] = getattr(events, name)[order]
        offset, stride = self._file.seek(0, os.SEEK_END), max(len(rows) // _MARKS, 1)
        self._file.write(rows.data)
        self._file.flush()
        marks, last = rows["time"][::stride].copy(), int(rows["time"][-1])
        self._runs.append(_Run(events.keys, rows.dtype, offset, len(rows), stride, marks, last))

    def ends(self) -> tuple[int, int]:
        """The first and the last time."""
        return min(int(r.marks[0]) for r in self._runs), max(r.last for r in self._runs)

    def times_at(self, shares: Sequence[float]) -> list[int]:
        """The quantiles of the times, to within a thousandth in rank."""
        marks = np.concatenate([run.marks for run in self._runs])
        weights = np.concatenate([np.full(len(run.marks), run.stride) for run in self._runs])
        return list(map(int, np.quantile(marks, shares, weights=weights, method="inverted_cdf")))

    def between(self, start: int, stop: int) -> Iterator[Events]:
        """The events from `start` up to but not including `stop`."""
        for run in self._runs:
            if run.last < start or run.marks[0] >= stop:
                continue
            # The rows between the last mark before `start` and the first from `stop` hold them all.
            after, until = run.marks.searchsorted((start, stop)).tolist()
            first, end = max(after - 1, 0) * run.stride, min(until * run.stride, run.size)
            self._file.seek(run.offset + first * run.dtype.itemsize)
            rows = np.frombuffer(self._file.read((end - first) * run.dtype.itemsize), run.dtype)
            rows = rows[(start <= rows["time"]) & (rows["time"] < stop)]
            columns = {name: rows[name].copy() for name in run.dtype.names or ()}
            yield Events(run.keys, columns.pop("series").astype(np.int64), **columns)
