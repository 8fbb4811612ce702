"""Decoded events, in columns: what every source produces and every shard consumes."""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

import numpy as np

from streamq._kernels.sort_events import EventColumns, concatenate, order_by
from streamq._kernels.typed_list import typed_list
from streamq.arrays import Bools, Floats, Hashes, Ints, contiguous

NO_ARM = "all"
"""The arm of the events that name none."""

_Name = TypeVar("_Name")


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


class Origin(NamedTuple):
    """What served an event. Either name is empty if it is not known."""

    host: str = ""
    build: str = ""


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
    """Zero for a raw value. A pre-aggregated or sampled row has how many events it stands for."""
    covariates: Floats | None = None
    """A column for each configured covariate, NaN where an event lacks it."""
    origins: tuple[Origin, ...] = ()
    origin: Ints | None = None
    """Each row's index into `origins`, or None if neither a host nor a build is configured."""
    tally: Ints | None = None
    """What each row adds to the events accepted, if that is not what `tallies` gives by default.

    A sampled event adds one whatever its weight, and its rows in further experiments add nothing.
    """

    def __len__(self) -> int:
        return len(self.value)

    @property
    def counts(self) -> Ints | None:
        """The events in each row, or None where every row is one event."""
        return None if self.binned is None else np.maximum(self.binned, 1)

    @property
    def tallies(self) -> Ints:
        """By default, the events of the overall series. Those of the segments are copies."""
        if self.tally is not None:
            return self.tally
        overall = np.array([not key.segment for key in self.keys], np.int64)[self.series]
        return overall if self.counts is None else overall * self.counts

    def overall_count(self) -> int:
        """The events that these rows came from."""
        if self.tally is None and self.binned is None and not any(key.segment for key in self.keys):
            return len(self)
        return int(self.tallies.sum())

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
            origin=None if self.origin is None else self.origin[rows],
            tally=None if self.tally is None else self.tally[rows],
        )

    def without_unused_keys(self) -> "Events":
        keys, series = _only_used(self.keys, self.series)
        return replace(self, keys=keys, series=series)

    def without_unused_origins(self) -> "Events":
        if self.origin is None:
            return self
        origins, origin = _only_used(self.origins, self.origin)
        return replace(self, origins=origins, origin=origin)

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
        tallied = any(part.tally is not None for part in parts)
        origins, origin = _common_origins(parts)
        return Events(
            keys=keys,
            series=series,
            user=user,
            time=time,
            value=value,
            binned=binned,
            covariates=np.concatenate(covariates) if covariates else None,
            origins=origins,
            origin=origin,
            tally=np.concatenate([part.tallies for part in parts]) if tallied else None,
        )


def _only_used(names: tuple[_Name, ...], indices: Ints) -> tuple[tuple[_Name, ...], Ints]:
    """The names that `indices` refer to, and the indices among those."""
    used = np.bincount(indices, minlength=len(names)) > 0
    return tuple(names[i] for i in np.flatnonzero(used).tolist()), (np.cumsum(used) - 1)[indices]


def _common_origins(parts: Sequence[Events]) -> tuple[tuple[Origin, ...], Ints | None]:
    """The origins of all `parts`, and the index among them of each row's."""
    if all(part.origin is None for part in parts):
        return (), None
    index: dict[Origin, int] = defaultdict(itertools.count().__next__)
    numbers = _numbered([part.origins for part in parts], index)
    columns = [
        np.full(len(part), index[Origin()]) if part.origin is None else own[part.origin]
        for part, own in zip(parts, numbers, strict=True)
    ]
    return tuple(index), np.concatenate(columns)


def _numbered(tuples: Sequence[tuple[_Name, ...]], index: dict[_Name, int]) -> list[Ints]:
    """The number in `index` of each name. Parts often share a tuple, which is looked up once."""
    numbers = {
        identity: np.fromiter(map(index.__getitem__, names), np.int64, len(names))
        for identity, names in {id(names): names for names in tuples}.items()
    }
    return [numbers[id(names)] for names in tuples]


def with_common_keys(parts: Sequence[Events]) -> tuple[tuple[SeriesKey, ...], EventColumns]:
    """The keys of all `parts`, and their columns in the form that kernels take."""
    index: dict[SeriesKey, int] = defaultdict(itertools.count().__next__)
    columns = [
        (
            numbers,
            contiguous(part.series, np.int64),
            contiguous(part.user, np.uint64),
            contiguous(part.time, np.int64),
            contiguous(part.value, np.float64),
        )
        for part, numbers in zip(parts, _numbered([p.keys for p in parts], index), strict=True)
    ]
    return tuple(index), typed_list(columns)


NO_EVENTS = Events(
    (), np.empty(0, np.int64), np.empty(0, np.uint64), np.empty(0, np.int64), np.empty(0)
)
