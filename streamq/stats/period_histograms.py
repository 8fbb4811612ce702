"""Histograms of consecutive periods of time, and the quantiles and failure rate of any span."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from streamq.arrays import Bools, Floats, Ints
from streamq.sketch.bins import MIN_VALUE

_NEARBY_ODDS = 1.2


class Signals(NamedTuple):
    """What is watched: each of `quantiles`, and then the failure rate.

    Each is measured as a level, on a logarithmic scale on which more is worse. That of the failure
    rate is log(rate + `failure_offset`), so that a small rate must rise by more than a factor.
    """

    quantiles: Floats
    higher_is_better: bool
    failure_offset: float
    design_effects: Floats
    """One for each signal."""
    z: float
    """The one-sided critical value of every bound."""

    @property
    def tails(self) -> Floats:
        """The share of events that are worse than each quantile."""
        return self.quantiles if self.higher_is_better else 1 - self.quantiles

    def values(self, levels: Floats) -> Floats:
        """The quantiles and the rate that these levels stand for."""
        with np.errstate(over="ignore"):
            quantiles = np.exp(levels[..., :-1] * (-1 if self.higher_is_better else 1))
            rate = np.clip(np.exp(levels[..., -1:]) - self.failure_offset, 0, 1).round(12)
        return np.concatenate([quantiles, rate], axis=-1)

    def shown(self, levels: Floats) -> Floats:
        """As `values`, but a quantile in the bin of zero is 0."""
        values = self.values(levels)
        values[..., :-1] *= values[..., :-1] >= MIN_VALUE
        return values


class Levels(NamedTuple):
    """The last axis is that of the signals. A span with no events has NaN."""

    estimate: Floats
    below: Floats
    above: Floats
    """`below` and `above` are the distances to the bounds, or infinite."""
    nearby: Floats
    """The level at a slightly worse rank. Next to a tie or a gap it is far above the estimate."""


@dataclass(frozen=True, eq=False)
class PeriodHistograms:
    """A span of periods is given by the index of its first and that of the one after its last."""

    edges: Ints
    """The minute in which each period starts, and then that in which the last ends."""
    counts: Floats
    """A row for each period. The first column is for failures, and the others for bins."""
    lower: Floats
    upper: Floats
    """The logarithms of the ends of the bins."""

    def __len__(self) -> int:
        return len(self.counts)

    def without(self, periods: Bools) -> "PeriodHistograms":
        return replace(self, counts=self.counts * ~periods[:, None]) if periods.any() else self

    def containing(self, minutes: Ints | int) -> Ints:
        """The period of each minute, or 0 for an earlier one."""
        return np.maximum(self.edges.searchsorted(minutes, "right") - 1, 0)

    def after(self, minutes: Ints | int) -> Ints:
        """The first period that starts at or after each minute."""
        return np.minimum(self.edges.searchsorted(minutes), len(self))

    @cached_property
    def events_before(self) -> Floats:
        """At each edge. Failures are included."""
        return np.append(0, self.counts.sum(axis=1).cumsum())

    def total(self, first: Ints | int, stop: Ints | int) -> Floats:
        """The counts of each span."""
        return np.asarray(self._running[np.maximum(stop, first)] - self._running[first])

    def over(self, counts: Floats, log_values: Floats | float) -> Floats:
        """How many values in each row of `counts` are above a value, spread evenly in its bin."""
        inside = (self.upper - np.expand_dims(log_values, -1)) / (self.upper - self.lower)
        return np.asarray((counts[..., 1:] * np.clip(inside, 0, 1)).sum(axis=-1))

    @np.errstate(all="ignore")
    def levels(self, first: Ints | int, stop: Ints | int, signals: Signals) -> Levels:
        """The levels of each span.

        Bounds come from the arcsine transform of a share, whose variance is 1 / 4m for m effective
        events. Unlike the normal approximation, it holds where a tail has only a few.
        """
        counts = self.total(first, stop)
        shape, counts = counts.shape[:-1], counts.reshape(-1, counts.shape[-1])
        failures, served = counts[:, :1], counts[:, 1:].sum(axis=1, keepdims=True)
        tail, size = signals.tails, served / signals.design_effects[:-1]
        wider, narrower = _share_bounds(tail, size, signals.z)[::-1]
        nearby = tail / (tail + _NEARBY_ODDS * (1 - tail))
        tails = np.stack(np.broadcast_arrays(tail, wider, narrower, nearby))
        level, least, most, near = self._level_at(counts[:, 1:], tails, signals.higher_is_better)
        least[(1 - wider) * size < 1], most[narrower * size < 1] = -np.inf, np.inf

        rate, size = (
            failures / (failures + served),
            (failures + served) / signals.design_effects[-1],
        )
        lowest = _share_bounds(rate, size, signals.z)[0]
        highest = _share_bounds(np.minimum(rate + 1 / size, 1), size, signals.z)[1]
        rates = np.log(np.stack([rate, lowest, highest, rate]) + signals.failure_offset)
        both = np.concatenate([np.stack([level, least, most, near]), rates], axis=-1)
        level, least, most, near = both.reshape(4, *shape, both.shape[-1])
        return Levels(level, level - least, most - level, near)

    @cached_property
    def _running(self) -> Floats:
        return np.vstack([np.zeros(self.counts.shape[1]), self.counts.cumsum(axis=0)])

    def _level_at(self, counts: Floats, tails: Floats, flipped: bool) -> Floats:
        """The level that leaves each of `tails` worse. Their axis 1 is the rows of `counts`."""
        rows, bins = counts.shape
        through = counts.cumsum()  # It runs on from row to row, so that one search serves all.
        end = through[bins - 1 :: bins, None]
        events = np.diff(end, axis=0, prepend=0)
        share = np.clip(np.nan_to_num(tails if flipped else 1 - tails), 0, 1)
        rank = end - events + np.clip(share * events, 0.25, events - 0.25)
        found = np.minimum(through.searchsorted(rank), rows * bins - 1)
        fraction, at = (through[found] - rank) / counts.ravel()[found], found % bins
        logs = self.upper[at] - fraction * (self.upper - self.lower)[at]
        return np.where(events > 0, -logs if flipped else logs, np.nan)


def _share_bounds(share: Floats, size: Floats, z: float) -> tuple[Floats, Floats]:
    angle, error = np.arcsin(np.sqrt(share)), z / (2 * np.sqrt(size))
    return np.sin(np.maximum(angle - error, 0)) ** 2, np.sin(
        np.minimum(angle + error, np.pi / 2)
    ) ** 2
