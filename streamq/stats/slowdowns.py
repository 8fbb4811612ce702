"""Finds lasting slowdowns, recoveries and blips in a series' history.

A slowdown is lasting if each of the last three spans of time is slow by itself. A blip of up to a
minute touches only two. Spans come in several sizes, from a minute for a large change in a busy
series, to hours for a small change or a quiet series.
"""

from typing import NamedTuple

import numpy as np

from streamq.arrays import Bools, Floats, Ints
from streamq.stats.normal import DAILY, DAY, RECENT, Normal
from streamq.stats.period_histograms import PeriodHistograms, Signals

_SIZES = (1, 50), (2, 200), (5, 600), (15, 2000), (60, 6000)
"""The least minutes and events of a span."""
_SPANS = 3
_RECOVERY_SIZES = (5, 50), (5, 150), (8, 500), (30, 2000), (120, 8000)
_MAX_LEEWAY = np.log(1.5)
"""The most that an unknown daily cycle may excuse, when a slowdown is taken to have recovered."""
_BLIP_Z = 4.0
_BLIP_MARGIN = 0.7
"""A blip is diluted by the rest of its minute, so it needs only this share of the margin."""


class Change(NamedTuple):
    """How far one signal is from normal, in levels."""

    signal: int
    reference: int
    """`RECENT` or `DAILY`."""
    level: float
    normal: float
    below: float = 0.0
    """The distance to the lower bound of `level - normal`."""

    @property
    def size(self) -> float:
        return self.level - self.normal


class Slowdown(NamedTuple):
    change: Change
    onset: int
    """The period in which it began."""


class Blip(NamedTuple):
    change: Change
    minute: int


class Progress(NamedTuple):
    """How a slowdown stands."""

    change: Change
    """That of its signal, unless failures have taken over from slowness or the reverse."""
    recovered: bool


@np.errstate(all="ignore")
def lasting_slowdown(normal: Normal, since: int, end: int, margin: float) -> Slowdown | None:
    """The slowdown that has lasted until now, if any.

    Args:
        normal: The series' history.
        since: No span may start before this minute, in which the last slowdown ended.
        end: The minute from which the newest span's length is counted back.
        margin: The rise in level that is tolerated.
    """
    history, signals = normal.usual, normal.signals
    edges = _last_spans(history, end)
    if not len(edges := edges[history.edges[edges[:, 0]] >= since]):
        return None
    first, stop = edges[:, :-1], edges[:, 1:]
    own = history.levels(first, stop, signals)
    expected = normal.expected(first.ravel(), stop.ravel(), np.repeat(edges[:, 0], _SPANS))
    limit = expected.limit(own.below.reshape(first.size, -1), margin).reshape(2, *own.below.shape)
    level = expected.level.reshape(limit.shape)
    lead = np.nan_to_num(own.estimate - limit, nan=-np.inf, neginf=-np.inf).min(axis=2)
    lead[_contradicted(own.estimate + own.above < level + margin)] = -np.inf
    if not (lead > 0).any():
        return None

    # The shortest spans that show it, the recent reference if it does, and the lowest quantile.
    size = int((lead > 0).any(axis=(0, 2)).argmax())
    reference = RECENT if (lead[RECENT, size] > 0).any() else DAILY
    latest = history.levels(edges[size, 1], edges[size, -1], signals)  # The first may be partial.
    shown = (lead[reference, size] > 0) | (latest.estimate > limit[reference, size].min(axis=0))
    signal = int(shown.argmax())
    usual = float(level[reference, size, 1:, signal].mean())
    change = Change(signal, reference, float(latest.estimate[signal]), usual)
    onset = _onset(normal, change, edges[size])
    if onset < edges[size, 0]:  # The reference held the start of the slowdown itself.
        earlier = normal.expected(first[size, 1:], stop[size, 1:], np.full(_SPANS - 1, onset))
        usual = float(np.fmin(usual, earlier.level[reference, :, signal].mean()))
    return Slowdown(change._replace(normal=usual), onset)


@np.errstate(all="ignore")
def progress_of(normal: Normal, slowdown: Slowdown, end: int, margin: float) -> Progress:
    """Compare the last five minutes, or more if they cannot tell, with the time before the onset.

    It has recovered once its signal is within the margin and clearly better than it was, and no
    other signal is slow.
    """
    history, (was, onset) = normal.history, slowdown
    first = np.array([_span_start(history, len(history), end, *size) for size in _RECOVERY_SIZES])
    first, stop = np.maximum(first, min(onset + 1, len(history) - 1)), first * 0 + len(history)
    own = history.levels(first, stop, normal.signals)
    expected = normal.expected(first, stop, stop * 0 + onset)
    slow = own.estimate > expected.limit(own.below, margin)[was.reference]
    usual, error, drift, nearby = (one[was.reference] for one in expected)
    errors = np.hypot(own.below, np.nan_to_num(error, posinf=np.inf))
    level, below, above, _ = (one[:, was.signal] for one in own)
    lost = np.isnan(usual[:, was.signal])  # The history no longer says what is normal now.
    usual[lost, was.signal] = was.normal
    leeway = np.minimum(np.nan_to_num(drift[:, was.signal]), min(was.size / 2, _MAX_LEEWAY))
    tolerated = np.fmax(usual[:, was.signal] + np.maximum(margin, leeway), nearby[:, was.signal])
    clearly_under = np.maximum(tolerated, usual[:, was.signal] + 0.75 * was.size)
    better = (level < tolerated) & (level + above < clearly_under)
    row = int((better | slow.any(axis=1) | (level - below > tolerated)).argmax())
    signal, failures = was.signal, len(normal.signals.quantiles)
    if (
        better[row]
        and slow[row].any()
        and failures in (signal, first_slow := int(slow[row].argmax()))
    ):
        signal = first_slow
    numbers = own.estimate[row, signal], usual[row, signal], errors[row, signal]
    change = Change(signal, was.reference, *map(float, numbers))
    return Progress(change, bool(better[row] and not slow[row].any()))


@np.errstate(all="ignore")
def blips(normal: Normal, margin: float) -> list[Blip]:
    """The complete minutes that were far worse than those before, and than one of the next two."""
    history, signals = normal.history, normal.signals
    periods = np.flatnonzero(np.diff(history.edges)[:-1] == 1)
    if len(periods) < 7:
        return []
    level, below, *_ = history.levels(periods, periods + 1, signals)
    past = history.levels(periods[:-6], periods[5:-1], signals)
    after = np.fmin(level[6:], np.vstack([level[7:], level[-1:]]))
    usual, level = np.fmax(past.estimate, after), level[5:-1]
    error = np.hypot(np.hypot(below[5:-1], past.above) / signals.z, normal.spread(np.array([1])))
    needed = usual + np.maximum(_BLIP_MARGIN * margin, _BLIP_Z * error)
    slow = (level > needed) & (level > past.nearby)
    worst = np.where(slow, level - usual, -np.inf).argmax(axis=1)
    return [
        Blip(
            Change(int(worst[i]), RECENT, float(level[i, worst[i]]), float(usual[i, worst[i]])),
            int(history.edges[periods[i + 5]]),
        )
        for i in np.flatnonzero(slow.any(axis=1))
    ]


@np.errstate(all="ignore")
def lasting_breach(
    history: PeriodHistograms, signals: Signals, threshold: float, end: int, *, lenient: bool
) -> bool:
    """Whether the one quantile of `signals` is past `threshold` in each of the last three spans.

    If a peak shares the threshold's bin, its values count as past it only if `lenient`.
    """
    if not len(edges := _last_spans(history, end)):
        return False
    own = history.levels(edges[:, :-1], edges[:, 1:], signals)
    lower, upper = (own.estimate - own.below)[..., :1], (own.estimate + own.above)[..., :1]
    limit = np.log(threshold) * (-1 if signals.higher_is_better else 1)
    limit += _unresolved(history, float(np.log(threshold)), int(edges[-1, 0])) * (
        -1 if lenient else 1
    )
    return bool(((lower > limit).all(axis=1) & ~_contradicted(upper < limit)).any())


def _unresolved(history: PeriodHistograms, log_value: float, first: int) -> float:
    """The width of the value's bin if that holds a peak, where interpolation tells nothing."""
    counts, width = history.total(first, len(history)), float(history.upper[0] - history.lower[0])
    inside = (history.lower <= log_value) & (log_value < history.upper)
    near = np.abs(history.lower + width / 2 - log_value) < 2.5 * width
    return width if counts[1:][inside].sum() > 0.4 * counts[1:][near].sum() else 0.0


def _contradicted(fine: Bools) -> Bools:
    """Whether spans of each size, or shorter ones, include one that is known to be fine.

    Long spans can each hold a blip, and the shorter ones between the blips show that. Spans of
    under five minutes do not count, since blips that come more often are a slowdown. The last three
    axes of `fine` are the size, the span and the signal.
    """
    counts = np.array([[minutes >= 5] for minutes, _ in _SIZES[: fine.shape[-3]]])
    return np.asarray(np.logical_or.accumulate(fine.any(axis=-2) & counts, axis=-2))


def _last_spans(history: PeriodHistograms, end: int) -> Ints:
    """A row for each size that the history can fill, with the edges of the last three spans."""
    rows = []
    for size in _SIZES:
        edges = [len(history), _span_start(history, len(history), end, *size)]
        while len(edges) <= _SPANS and edges[-1] >= 0:
            edges.append(_span_start(history, edges[-1], int(history.edges[edges[-1]]), *size))
        if edges[-1] >= 0:
            rows.append(edges[::-1])
    return np.array(rows, np.int64).reshape(-1, _SPANS + 1)


def _span_start(history: PeriodHistograms, stop: int, end: int, minutes: int, events: int) -> int:
    """The last period from which there are these minutes and events, or -1."""
    counted = history.events_before
    by_events = counted.searchsorted(counted[stop] - events, "right")
    return int(min(by_events, history.edges.searchsorted(end - minutes, "right"), stop)) - 1


def _onset(normal: Normal, change: Change, edges: Ints) -> int:
    """The period from which the share of bad events has been raised, by the cumulative sum test.

    An event is bad if it failed, or is worse than the normal quantile for its period.
    """
    history, signals = normal.usual, normal.signals
    reach = DAY if change.reference == DAILY else history.edges[-1] - history.edges[edges[0]] + 30
    periods = np.arange(int(history.containing(history.edges[edges[0]] - reach)), len(history))
    usual = np.full(len(periods), change.normal)
    if change.reference == DAILY:
        expected = normal.expected(periods, periods + 1, np.minimum(periods, edges[0]))
        usual = expected.level[DAILY, :, change.signal]
    bad, events = bad_events(history, history.counts[periods], signals, change.signal, usual)
    known, latest = np.isfinite(usual), periods >= edges[1]
    bad, events = np.where(known, bad, 0), np.where(known, events, 0)
    before = np.append(signals.tails, signals.values(np.full(2, change.normal))[-1])[change.signal]
    now = bad[latest].sum() / max(events[latest].sum(), 1)
    gains = (bad - events * (before + (now - before) / 4))[periods < edges[1]]
    return int(edges[1] - 1 - gains[::-1].cumsum().argmax())


def bad_events(
    history: PeriodHistograms, counts: Floats, signals: Signals, signal: int, level: Floats | float
) -> tuple[Floats, Floats]:
    """For each row: the events that failed or are worse than `level`, and those that could be."""
    served = counts[..., 1:].sum(axis=-1)
    if signal == len(signals.quantiles):
        return counts[..., 0], counts[..., 0] + served
    if signals.higher_is_better:
        return served - history.over(counts, -np.asarray(level)), served
    return history.over(counts, level), served
