"""What is normal for a series at a given time, by its own history. Times are minutes.

There are two references. The *recent* one is the time just before, moved as earlier days moved from
then to this time. It finds a sudden change. The *daily* one is the worst of the earlier days at
this time, and finds a slow decay. Levels are as in `Signals`.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from streamq.arrays import Bools, Floats, Ints
from streamq.stats.period_histograms import Levels, PeriodHistograms, Signals

DAY = 1440
RECENT, DAILY = 0, 1

_DAYS = 7
_LEEWAY = 30
"""How much earlier or later than usual a daily rise may come."""
_DRIFT_PER_MINUTE = 0.15 / 60
"""What is allowed for until the daily cycle is known. It is the steepest slope of one of ±50%."""
_MIN_REFERENCE_MINUTES = 5
_LIKE_TRAFFIC = 0.6
_DAYS_WITH_A_WEEKDAY = 3
_MIN_RESIDUALS = 8
_UNKNOWN_SPREAD = 0.12
_UNSETTLED_PERIODS = 8
_WANDER = 3
"""A series is taken to stray by at most this many times its change from one period to the next."""
_NORMAL_Q80 = 1.2816
"""The 80th percentile of the absolute value of a standard normal variable."""


class Expected(NamedTuple):
    """The axes are the reference, the span and the signal. An unknown level is NaN."""

    level: Floats
    error: Floats
    """The distance to the level's upper bound, from sampling and from the usual movement."""
    drift: Floats
    """How far the level may have risen through a daily cycle that is not known yet."""
    nearby: Floats
    """As in `Levels`."""

    @np.errstate(all="ignore")
    def limit(self, below: Floats, margin: float) -> Floats:
        """The level above which a span is slow, given the distance to its own lower bound."""
        beyond_margin = self.level + self.drift + margin + np.hypot(self.error, below)
        return np.maximum(beyond_margin, self.nearby + below)


class Normal:
    def __init__(
        self, history: PeriodHistograms, abnormal: Bools, signals: Signals, recent_minutes: int
    ) -> None:
        """`abnormal` has the periods, such as those of past incidents, that are no reference."""
        self.history, self.abnormal, self.signals = history, abnormal, signals
        self.usual = history.without(abnormal)
        self._recent_minutes = recent_minutes
        self._minutes_before = np.append(0, (np.diff(history.edges) * ~abnormal).cumsum())

    @np.errstate(all="ignore")
    def expected(self, first: Ints, stop: Ints, until: Ints) -> Expected:
        """The normal levels of each span, by the history before the period `until`."""
        usual, edges, signals = self.usual, self.history.edges, self.signals
        start, end = edges[first], edges[stop]
        events = self.history.events_before[stop] - self.history.events_before[first]
        begin, has_recent = self._recent_start(events, until)
        recent = usual.levels(begin, np.where(has_recent, until, begin), signals)

        # On each earlier day: this span with leeway before it and after it, and its reference.
        back = DAY * np.arange(1, min(_DAYS, (edges[-1] - edges[0]) // DAY + 1) + 1)[:, None]
        starts = np.stack([start - _LEEWAY, start, edges[begin]])[:, None] - back
        ends = np.stack([end, end + _LEEWAY, edges[until]])[:, None] - back
        firsts, stops = usual.containing(starts), np.minimum(usual.after(ends), until)
        known = self._is_known(firsts, stops, ends - starts, events / (end - start))
        then = usual.levels(firsts, np.where(known, stops, firsts), signals)
        level, nearby, above = (
            _worse_side(then, one) for one in (then.estimate, then.nearby, then.above)
        )
        daily, daily_error = _worst_day(level, above)
        steps = level - then.estimate[2]
        step, step_error = _worst_day(steps, np.hypot(above, then.below[2]))
        # A fall on the only earlier day may have been a repair, which does not come again. So the
        # series is expected to fall no further than to that day's level.
        only_day = np.isfinite(steps).sum(axis=0) == 1
        step = np.where(only_day, np.maximum(step, np.fmin(daily - recent.estimate, 0)), step)

        cyclic = np.isfinite(step)
        lag = (start + end - edges[begin] - edges[until]) / 2
        drift = np.where(cyclic, 0, _DRIFT_PER_MINUTE * lag[:, None])
        step, step_error = np.where(cyclic, step, 0), np.where(cyclic, step_error, 0)
        errors = np.stack([np.hypot(recent.above, step_error), daily_error])
        return Expected(
            np.stack([recent.estimate + step, daily]),
            np.hypot(errors, signals.z * self.spread(end - start)),
            np.stack([drift, np.zeros_like(drift)]),
            np.stack([recent.nearby + step, np.fmax.reduce(nearby, axis=0)]),
        )

    @np.errstate(all="ignore")
    def range(self, first: Ints, stop: Ints, until: Ints, margin: float) -> Floats:
        """The normal level of each span, and the best and worst that would be unremarkable."""
        expected = self.expected(first, stop, until)
        below = self.history.levels(first, stop, self.signals).below
        limits = expected.limit(np.where(np.isnan(below), np.inf, below), margin)
        level = np.fmin.reduce(expected.level)
        worst = np.fmin.reduce(limits)
        return np.stack([level, 2 * level - worst, worst])

    def spread(self, minutes: Ints) -> Floats:
        """How much the level of a span of each length usually moves, beyond sampling error.

        It is a standard deviation. What moves longer periods moves shorter ones too.
        """
        lengths, spreads = self._spreads
        return spreads[np.maximum(lengths.searchsorted(minutes, "right") - 1, 0)]

    def _recent_start(self, events: Floats, until: Ints) -> tuple[Ints, Bools]:
        """Where the recent reference starts, and whether it is long enough.

        It has four times the span's events if that takes longer than `recent_minutes`.
        """
        counted, minutes = self.usual.events_before, self._minutes_before
        by_events = counted.searchsorted(counted[until] - 4 * events, "right")
        by_time = minutes.searchsorted(minutes[until] - self._recent_minutes, "right")
        begin = np.maximum(np.minimum(by_events, by_time) - 1, 0)
        needed = min(_MIN_REFERENCE_MINUTES, self._recent_minutes)
        return begin, minutes[until] - minutes[begin] >= needed

    def _is_known(self, first: Ints, stop: Ints, minutes: Ints, rate: Floats) -> Bools:
        """Whether spans of earlier days can be references for spans with `rate` events a minute.

        Over half of each must be in the usual history. A history of a day or two may hold only a
        weekend, so there a day must not have been much quieter.
        """
        covered = self._minutes_before[stop] - self._minutes_before[first]
        known: Bools = 2 * covered > minutes
        if self._minutes_before[-1] < _DAYS_WITH_A_WEEKDAY * DAY:
            events = (self.usual.events_before[stop] - self.usual.events_before[first])[:2]
            known &= (events >= _LIKE_TRAFFIC * rate * covered[:2]).any(axis=0)
        known &= known[0] & known[1]
        return known

    @cached_property
    def _spreads(self) -> tuple[Ints, Floats]:
        """Each length of period, and the spread of such periods about the time around them."""
        usual, signals, edges = self.usual, self.signals, self.usual.edges
        periods = np.arange(settled := max(len(usual) - _UNSETTLED_PERIODS, 0))
        length = np.diff(edges)[periods]
        reach = np.maximum(length, _LEEWAY)
        first = usual.containing(edges[periods] - reach)
        stop = np.minimum(usual.after(edges[periods + 1] + reach), settled)
        both = usual.levels(np.stack([periods, first]), np.stack([periods + 1, stop]), signals)
        counted = usual.events_before
        with np.errstate(all="ignore"):
            own_share = (np.diff(counted)[periods] / (counted[stop] - counted[first]))[:, None]
            error = (both.below[0] + both.above[0]) / (2 * signals.z)
            residual = np.abs(both.estimate[0] - both.estimate[1]) / np.sqrt(1 - own_share)
        lengths = np.array([1, 5, 15, 60])
        spreads = np.array([_spread_of(residual[length == n], error[length == n]) for n in lengths])
        # A step that has not been recognised moves many residuals, but only one difference.
        steps = np.abs(np.diff(both.estimate[0], axis=0, prepend=np.nan)) / np.sqrt(2)
        jitter = [_spread_of(steps[length == n], 0 * steps[length == n]) for n in lengths]
        spreads = np.where(spreads > 0, np.fmin(spreads, _WANDER * np.array(jitter)), spreads)
        spreads = np.fmax.accumulate(spreads[::-1])[::-1]
        for row in range(len(lengths)):  # Without long periods, they move as much as short ones.
            fallback = spreads[row - 1] if row else _UNKNOWN_SPREAD
            spreads[row] = np.where(np.isnan(spreads[row]), fallback, spreads[row])
        return lengths, spreads


def _spread_of(residual: Floats, error: Floats) -> Floats:
    """The standard deviation that residuals have beyond their sampling `error`, or NaN if few.

    It goes by the 80th percentile, which a few blips do not move, and allows for its own error.
    """
    used = np.isfinite(residual) & np.isfinite(error)
    count = used.sum(axis=0)
    if count.max(initial=0) < _MIN_RESIDUALS:
        return np.full(len(count), np.nan)
    total, sampling = (
        _at_share(np.where(used, one, np.nan), share)
        for one, share in ((residual, 0.8), (error, 0.5))
    )
    spread = np.sqrt(np.maximum((total / _NORMAL_Q80) ** 2 - sampling**2, 0))
    spread *= 1 + 1 / np.sqrt(count + 1)
    return np.asarray(np.where(count >= _MIN_RESIDUALS, spread, np.nan))


def _worse_side(then: Levels, values: Floats) -> Floats:
    """`values` for whichever of the spans with leeway before and after had the worse level."""
    later = (then.estimate[1] > then.estimate[0]) | np.isnan(then.estimate[0])
    return np.asarray(np.where(later, values[1], values[0]))


def _worst_day(levels: Floats, errors: Floats) -> tuple[Floats, Floats]:
    """The worst of the days' levels, and how far above it another day may fall.

    Days differ, so the next may be worse still, by about the gap between neighbours among them.
    """
    days = np.isfinite(levels).sum(axis=0)
    worst = np.fmax.reduce(levels, axis=0)
    gap = (worst - np.fmin.reduce(levels, axis=0)) / np.maximum(days - 1, 1)
    error = _at_share(np.where(np.isfinite(levels), errors, np.nan), 0.5) / np.sqrt(days)
    return worst, np.hypot(error, gap)


def _at_share(values: Floats, share: float) -> Floats:
    """A quantile along the first axis, ignoring NaN. `np.nanquantile` is 20 times slower."""
    rank = (share * (~np.isnan(values)).sum(axis=0)).astype(np.int64)
    return np.asarray(np.take_along_axis(np.sort(values, axis=0), rank[None], axis=0)[0])
