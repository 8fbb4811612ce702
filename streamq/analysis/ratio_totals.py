"""Sums events into a numerator and a denominator for each user, one batch at a time."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from streamq.arrays import Floats, Hashes
from streamq.errors import ConfigError
from streamq.events import Events, SeriesKey

_Sums = tuple[Hashes, Floats, Floats]
_MAX_PARTS = 32


class UserTotals(NamedTuple):
    """The total value `y` and total denominator `x` of each user in one series."""

    y: Floats
    x: Floats
    events: int
    skipped: int
    """The number of events left out because they have no denominator."""


def total_by_user(
    series: Iterable[tuple[SeriesKey, Events]], denominator: str | None, *, independent: bool
) -> dict[SeriesKey, UserTotals]:
    """Return the totals of every series, sorted by key.

    A `denominator` is read from the first covariate. If `independent` is set, each event counts as
    a user of its own.
    """
    parts: dict[SeriesKey, list[_Sums]] = defaultdict(list)
    kept: Counter[SeriesKey] = Counter()
    skipped: Counter[SeriesKey] = Counter()
    for key, events in series:
        counts = np.ones(len(events)) if events.counts is None else events.counts.astype(float)
        x = counts if events.covariates is None else events.covariates[:, 0]
        if events.binned is not None and events.binned.any() and (denominator or independent):
            raise ConfigError(
                f"{key} holds histograms, whose events have no fields of their own. "
                "Their ratio needs a user field, and takes no denominator."
            )
        has_denominator = np.isfinite(x)
        users = events.user[has_denominator]
        if independent:
            users = np.arange(kept[key], kept[key] + len(users), dtype=np.uint64)
        parts[key].append(
            _sum_by_user([(users, (events.value * counts)[has_denominator], x[has_denominator])])
        )
        kept[key] += int(counts[has_denominator].sum())
        skipped[key] += len(events) - len(users)
        if len(parts[key]) > _MAX_PARTS and not independent:
            parts[key] = [_sum_by_user(parts[key])]
    return {
        key: UserTotals(*_sum_by_user(parts[key])[1:], kept[key], skipped[key])
        for key in sorted(parts)
    }


def _sum_by_user(parts: list[_Sums]) -> _Sums:
    users, y, x = (np.concatenate(column) for column in zip(*parts, strict=True))
    distinct, user_index = np.unique(users, return_inverse=True)
    return (
        distinct,
        np.bincount(user_index, y).astype(float),
        np.bincount(user_index, x).astype(float),
    )
