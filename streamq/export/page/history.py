"""The numbers of earlier reports, packed for the charts over time."""

from collections.abc import Sequence
from dataclasses import dataclass
from operator import attrgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamq.arrays import Ints
from streamq.events import SeriesKey
from streamq.report.model import Comparison, Report, Result

SPAN_SECONDS = 3600
MAX_FRAMES = 240
MAX_BYTES = 64 * 2**20


@dataclass(frozen=True, slots=True)
class _PackedIntervals:
    """A middle and two ends for each window and quantile. NaN is unknown or unbounded."""

    names: Ints
    """The hash of each window's labels, rising. No labels are kept, so none can pile up."""
    numbers: NDArray[np.float32]

    @staticmethod
    def of(
        records: Sequence[Result | Comparison], quantiles: int, *fields: str
    ) -> "_PackedIntervals":
        """`records` has each window's quantiles side by side, as a report lists them."""
        labels = (
            (r.experiment, r.metric, r.arm, tuple(r.segment.items()), r.window)
            for r in records[::quantiles]
        )
        names = np.fromiter(map(hash, labels), np.int64)
        columns = np.array([list(map(attrgetter(field), records)) for field in fields], np.float32)
        order = np.argsort(names)
        return _PackedIntervals(names[order], columns.T.reshape(-1, quantiles, 3)[order])

    def find(self, name: int) -> NDArray[np.float32]:
        row = self.names.searchsorted(name)
        if row < len(self.names) and self.names[row] == name:
            return np.asarray(self.numbers[row])
        return np.full(self.numbers.shape[1:], np.nan, np.float32)

    @property
    def nbytes(self) -> int:
        return self.names.nbytes + self.numbers.nbytes


@dataclass(frozen=True, slots=True)
class HistoryPoint:
    """One moment on the charts."""

    time: float
    incomplete: bool
    levels: _PackedIntervals
    lifts: _PackedIntervals

    @staticmethod
    def of(report: Report, time: float, quantiles: int, *, sequential: bool) -> "HistoryPoint":
        ends = "sequential" if sequential else "lift"
        return HistoryPoint(
            time,
            bool(report.incomplete),
            _PackedIntervals.of(report.results, quantiles, "estimate", "lower", "upper"),
            _PackedIntervals.of(
                report.comparisons, quantiles, "lift", f"{ends}_lower", f"{ends}_upper"
            ),
        )

    @property
    def nbytes(self) -> int:
        return self.levels.nbytes + self.lifts.nbytes


def extended(
    frames: Sequence[HistoryPoint], new: HistoryPoint, budget: int = MAX_BYTES
) -> tuple[HistoryPoint, ...]:
    """The last hour, thinned to fit by dropping the frames that leave the smallest gaps.

    Frames from after `new` go too, so that time still rises once a clock has been set back.
    """
    kept = [frame for frame in frames if new.time - SPAN_SECONDS <= frame.time < new.time] + [new]
    while len(kept) > 2 and (len(kept) > MAX_FRAMES or sum(f.nbytes for f in kept) > budget):
        times = np.array([frame.time for frame in kept])
        del kept[1 + int(np.argmin(times[2:] - times[:-2]))]
    return tuple(kept)


def traces(frames: Sequence[HistoryPoint], key: SeriesKey, window: str) -> dict[str, Any]:
    """One window's levels and lifts: by quantile, then middle, lower and upper, then frame."""
    if not frames:
        return {"levels": [], "lifts": []}
    name = hash((*key, window))
    return {
        "levels": shortened(np.stack([frame.levels.find(name) for frame in frames], axis=-1)),
        "lifts": shortened(np.stack([frame.lifts.find(name) for frame in frames], axis=-1)),
    }


def shortened(numbers: NDArray[Any]) -> Any:
    """Nested lists to five digits, which is finer than a bin, with None for what is not finite."""
    cells = np.full(numbers.shape, None)
    finite = np.isfinite(numbers)
    cells[finite] = [float(f"{number:.5g}") for number in numbers[finite].tolist()]
    return cells.tolist()
