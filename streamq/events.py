"""Decoded events, in columns: what every source produces and every shard consumes."""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from streamq._kernels.sort_events import EventColumns, concatenate, order_by
from streamq._kernels.typed_list import typed_list
from streamq.arrays import Bools, Floats, Hashes, Ints, contiguous

NO_ARM = "all"
"""The arm of the events that name none."""


class SeriesKey(NamedTuple):
    """Names a series. `segment` is empty for the overall series, else one (field, value) pair."""

    experiment: str
    metric: str
    arm: str
    segment: tuple[tuple[str, str], ...] = ()

    @property
    def overall(self) -> "SeriesKey":
        return SeriesKey(self.experiment, self.metric, self.arm)

    def __str__(self) -> str:
        segment = [f"{field}={value}" for field, value in self.segment]
        return repr("/".join([self.experiment, self.metric, self.arm, *segment]))


@dataclass(frozen=True, slots=True)
class Events:
    """Valid events, a row for each series that an event belongs to.

    An event has one row in its overall series and one more for each of its segments.
    """

    keys: tuple[SeriesKey, ...]
    """The distinct series."""
    series: Ints
    """Each row's index into `keys`. A key may have no rows."""
    user: Hashes
    """The salted hash of the user id, or zero throughout where events are independent."""
    time: Ints
    """Epoch milliseconds."""
    value: Floats
    binned: Ints | None = None
    """Zero for a raw value; for a pre-aggregated row, how many events fell in `value`'s bin."""
    covariates: Floats | None = None
    """A column for each configured covariate, NaN where an event lacks it."""

    def __len__(self) -> int:
        return len(self.value)

    @property
    def counts(self) -> Ints | None:
        """The events in each row, or None where every row is one event."""
        return None if self.binned is None else np.maximum(self.binned, 1)

    def take(self, rows: Ints | Bools | slice) -> "Events":
        """The given rows, with the same keys."""
        return replace(
            self,
            series=self.series[rows],
            user=self.user[rows],
            time=self.time[rows],
            value=self.value[rows],
            binned=None if self.binned is None else self.binned[rows],
            covariates=None if self.covariates is None else self.covariates[rows],
        )

    def without_unused_keys(self) -> "Events":
        used = np.bincount(self.series, minlength=len(self.keys)) > 0
        keys = tuple(self.keys[i] for i in np.flatnonzero(used).tolist())
        return replace(self, keys=keys, series=(np.cumsum(used) - 1)[self.series])

    def split(self, groups: Ints, count: int) -> Iterator[tuple[int, "Events"]]:
        """Split the rows by their number in `groups`, which is under `count`, keeping their order.

        Yields each number that occurs, with its rows.
        """
        order, starts = order_by(groups, count)
        for group in np.flatnonzero(np.diff(starts)).tolist():
            yield group, self.take(order[starts[group] : starts[group + 1]])

    @staticmethod
    def concat(parts: Sequence["Events"]) -> "Events":
        """The rows of all `parts`, in order."""
        parts = [part for part in parts if len(part)]
        if len(parts) <= 1:
            return parts[0] if parts else NO_EVENTS
        keys, columns = with_common_keys(parts)
        series, user, time, value = concatenate(columns, sum(map(len, parts)))
        binned = None
        if any(part.binned is not None for part in parts):
            binned = np.concatenate(
                [np.zeros(len(p), np.int64) if p.binned is None else p.binned for p in parts]
            )
        covariates = [part.covariates for part in parts if part.covariates is not None]
        return Events(
            keys=keys,
            series=series,
            user=user,
            time=time,
            value=value,
            binned=binned,
            covariates=np.concatenate(covariates) if covariates else None,
        )


def with_common_keys(parts: Sequence[Events]) -> tuple[tuple[SeriesKey, ...], EventColumns]:
    """The keys of all `parts`, and their columns in the form that kernels take.

    Parts often share one `keys` tuple, which is then looked up only once.
    """
    index: dict[SeriesKey, int] = defaultdict(itertools.count().__next__)
    numbers = {
        identity: np.fromiter(map(index.__getitem__, keys), np.int64, len(keys))
        for identity, keys in {id(part.keys): part.keys for part in parts}.items()
    }
    columns = [
        (
            numbers[id(part.keys)],
            contiguous(part.series, np.int64),
            contiguous(part.user, np.uint64),
            contiguous(part.time, np.int64),
            contiguous(part.value, np.float64),
        )
        for part in parts
    ]
    return tuple(index), typed_list(columns)


NO_EVENTS = Events(
    (), np.empty(0, np.int64), np.empty(0, np.uint64), np.empty(0, np.int64), np.empty(0)
)
