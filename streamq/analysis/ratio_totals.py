"""Reduces events to each user's numerator and denominator, a batch at a time."""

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
    """One series: each user's total value `y` and total denominator `x`."""

    y: Floats
    x: Floats
    events: int
    lacking: int
    """The events that were left out, because they have no denominator."""


def total_by_user(
    series: Iterable[tuple[SeriesKey, Events]], denominator: str | None, *, independent: bool
) -> dict[SeriesKey, UserTotals]:
    """The totals of every series, in order. A `denominator` is read from the first covariate."""
    parts: dict[SeriesKey, list[_Sums]] = defaultdict(list)
    kept: Counter[SeriesKey] = Counter()
    lacking: Counter[SeriesKey] = Counter()
    for key, events in series:
        counts = np.ones(len(events)) if events.counts is None else events.counts.astype(float)
        x = counts if events.covariates is None else events.covariates[:, 0]
        if events.binned is not None and events.binned.any() and (denominator or independent):
            raise ConfigError(
                f"{key} holds histograms, whose events have no fields of their own. "
                "Their ratio needs a user field, and takes no denominator."
            )
        known = np.isfinite(x)
        users = events.user[known]
        if independent:
            users = np.arange(kept[key], kept[key] + len(users), dtype=np.uint64)
        parts[key].append(_add_up([(users, (events.value * counts)[known], x[known])]))
        kept[key] += int(counts[known].sum())
        lacking[key] += len(events) - len(users)
        if len(parts[key]) > _MAX_PARTS and not independent:
            parts[key] = [_add_up(parts[key])]
    return {
        key: UserTotals(*_add_up(parts[key])[1:], kept[key], lacking[key]) for key in sorted(parts)
    }


def _add_up(parts: list[_Sums]) -> _Sums:
    users, y, x = (np.concatenate(column) for column in zip(*parts, strict=True))
    distinct, owner = np.unique(users, return_inverse=True)
    return distinct, np.bincount(owner, y).astype(float), np.bincount(owner, x).astype(float)
