"""Keeps the numbers of earlier reports in compact arrays, for the charts over time."""

from collections.abc import Sequence
from dataclasses import dataclass
from operator import attrgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamq.arrays import Ints
from streamq.events import SeriesKey
from streamq.report.incident_model import SeriesRecord
from streamq.report.model import Report

SPAN_SECONDS = 3600
MAX_POINTS = 240
MAX_BYTES = 64 * 2**20


@dataclass(frozen=True, slots=True)
class _PackedIntervals:
    """An estimate, a lower bound and an upper bound for each window and quantile.

    NaN means unknown or unbounded.
    """

    label_hashes: Ints
    """The hash of each window's labels, in ascending order.

    The labels themselves are not kept, so those of series that have expired cannot accumulate.
    """
    numbers: NDArray[np.float32]

    @staticmethod
    def from_records(
        records: Sequence[SeriesRecord], quantile_count: int, *fields: str, by: str = "window"
    ) -> "_PackedIntervals":
        """Pack three `fields` of `records`, in which each window's quantiles must be adjacent."""
        labels = (
            (r.experiment, r.metric, r.arm, tuple(r.segment.items()), getattr(r, by))
            for r in records[::quantile_count]
        )
        label_hashes = np.fromiter(map(hash, labels), np.int64)
        columns = np.array([list(map(attrgetter(field), records)) for field in fields], np.float32)
        order = np.argsort(label_hashes)
        return _PackedIntervals(
            label_hashes[order], columns.T.reshape(-1, quantile_count, 3)[order]
        )

    def find(self, label_hash: int) -> NDArray[np.float32]:
        row = self.label_hashes.searchsorted(label_hash)
        if row < len(self.label_hashes) and self.label_hashes[row] == label_hash:
            return np.asarray(self.numbers[row])
        return np.full(self.numbers.shape[1:], np.nan, np.float32)

    @property
    def nbytes(self) -> int:
        return self.label_hashes.nbytes + self.numbers.nbytes


@dataclass(frozen=True, slots=True)
class ReportPoint:
    """The estimates, lifts and failure rates of one report: one point in time on the charts."""

    time: float
    incomplete: bool
    estimates: _PackedIntervals
    lifts: _PackedIntervals
    failure_rates: _PackedIntervals
    failure_effects: _PackedIntervals
    normal_ranges: _PackedIntervals
    """Each quantile's and the failure rate's is on its own, with that in place of a window."""

    @staticmethod
    def from_report(
        report: Report, time: float, quantile_count: int, *, sequential: bool
    ) -> "ReportPoint":
        lift, effect = ("sequential", "sequential") if sequential else ("lift", "effect")
        return ReportPoint(
            time,
            bool(report.incomplete),
            _PackedIntervals.from_records(
                report.results, quantile_count, "estimate", "lower", "upper"
            ),
            _PackedIntervals.from_records(
                report.comparisons, quantile_count, "lift", f"{lift}_lower", f"{lift}_upper"
            ),
            _PackedIntervals.from_records(report.failure_rates, 1, "rate", "lower", "upper"),
            _PackedIntervals.from_records(
                report.failure_rates, 1, "effect", f"{effect}_lower", f"{effect}_upper"
            ),
            _PackedIntervals.from_records(
                report.normal_ranges, 1, "normal", "lower", "upper", by="quantile"
            ),
        )

    @property
    def nbytes(self) -> int:
        parts = self.estimates, self.lifts, self.failure_rates, self.failure_effects
        return sum(part.nbytes for part in parts) + self.normal_ranges.nbytes


def append_point(
    history: Sequence[ReportPoint], new: ReportPoint, budget: int = MAX_BYTES
) -> tuple[ReportPoint, ...]:
    """Return the last hour of `history` followed by `new`, within the size limits.

    To fit `MAX_POINTS` and `budget` bytes, it drops the points whose removal leaves the smallest
    gaps. It also drops points later than `new`, so that times still ascend after the clock has been
    set back.
    """
    kept = [point for point in history if new.time - SPAN_SECONDS <= point.time < new.time] + [new]
    while len(kept) > 2 and (
        len(kept) > MAX_POINTS or sum(point.nbytes for point in kept) > budget
    ):
        times = np.array([point.time for point in kept])
        del kept[1 + int(np.argmin(times[2:] - times[:-2]))]
    return tuple(kept)


def chart_series(history: Sequence[ReportPoint], key: SeriesKey, window: str) -> dict[str, Any]:
    """Return one window's estimates (`levels`), lifts, and failure rates and effects over time.

    Each is a nested list, indexed by quantile, then by (estimate, lower, upper), then by time.
    Those of failures have one entry in place of the quantiles. A kind that no report had is empty.
    """
    label_hash = hash((*key, window))

    def over_time(parts: Sequence[_PackedIntervals]) -> Any:
        if not any(part.nbytes for part in parts):
            return []
        return to_rounded_lists(np.stack([part.find(label_hash) for part in parts], axis=-1))

    return {
        "levels": over_time([point.estimates for point in history]),
        "lifts": over_time([point.lifts for point in history]),
        "failure_rates": over_time([point.failure_rates for point in history]),
        "failure_effects": over_time([point.failure_effects for point in history]),
    }


def normal_series(
    history: Sequence[ReportPoint], key: SeriesKey, quantiles: Sequence[float]
) -> Any:
    """Return the normal range of each quantile and then of the failure rate, as above."""
    if not any(point.normal_ranges.nbytes for point in history):
        return []
    hashes = [hash((*key, quantile)) for quantile in (*quantiles, None)]
    ranges = [[point.normal_ranges.find(one)[0] for point in history] for one in hashes]
    return to_rounded_lists(np.array(ranges).transpose(0, 2, 1))


def to_rounded_lists(numbers: NDArray[Any]) -> Any:
    """Convert to nested lists, with None for numbers that are not finite.

    Numbers are rounded to five significant digits, which is finer than a bin.
    """
    rounded = np.full(numbers.shape, None)
    finite = np.isfinite(numbers)
    rounded[finite] = [float(f"{number:.5g}") for number in numbers[finite].tolist()]
    return rounded.tolist()
