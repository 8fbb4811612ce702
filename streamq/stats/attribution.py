"""Divides a rise in the share of bad events among the parts of the traffic, such as its routes.

A part has the share w of the events, of which the share s is bad; S is that of all events. With 0
for normal and 1 for now, S₁ - S₀ = Σ w₁(s₁ - s₀) + Σ (w₁ - w₀)(s₀ - S₀). The first sum is from
parts that got worse, and the second from traffic that moved to worse parts (Kitagawa, 1955).
"""

from typing import Literal, NamedTuple

import numpy as np

from streamq.arrays import Floats, Ints

Kind = Literal["worse", "more_traffic", "everywhere"]

_EXPLAINED = 0.8
_MAX_NAMED = 5
_MIN_EVENTS = 20
_Z = 3.0


class Parts(NamedTuple):
    """Each array has a row for each part, and columns for a normal time and for now."""

    bad: Floats
    events: Floats
    level: Floats
    """The part's own level, as in `Signals`."""
    error: Floats
    """The distance to that level's bounds."""


class Share(NamedTuple):
    position: int
    of_rise: float
    of_traffic_before: float
    of_traffic_now: float


class Attribution(NamedTuple):
    kind: Kind
    shares: list[Share]
    """The parts that are named, which is none for `everywhere`."""


@np.errstate(all="ignore")
def attribute(
    parts: Parts, size: float, design_effect: float, *, alike: bool
) -> Attribution | None:
    """What accounts for the rise, or None if the data do not show it.

    Args:
        parts: The counts.
        size: The rise in the level of the whole.
        design_effect: That of the share of bad events.
        alike: Whether the parts should be alike, as hosts and builds should. A new one is then
            expected to be as good as the rest were. A new route is only more traffic.
    """
    events = parts.events
    if np.count_nonzero(events.any(axis=1)) < 2 or not events.any(axis=0).all():
        return None
    old_traffic, traffic = (events / events.sum(axis=0)).T
    if _is_everywhere(parts, traffic, size):
        return Attribution("everywhere", [])
    old_overall, overall = parts.bad.sum(axis=0) / events.sum(axis=0)
    old_share, share = np.nan_to_num(parts.bad / events).T
    old_share = np.where(events[:, 0] >= _MIN_EVENTS, old_share, old_overall if alike else share)
    worse = traffic * (share - old_share)
    moved = (traffic - old_traffic) * (old_share - old_overall)
    if not (rise := overall - old_overall) > 0:
        return None

    def named(kind: Kind, gains: Floats) -> Attribution:
        columns = np.minimum(gains / rise, 1), old_traffic, traffic
        positions = _leading(gains)[:_MAX_NAMED].tolist()
        return Attribution(kind, [Share(i, *(float(c[i]) for c in columns)) for i in positions])

    if moved.sum() > rise / 2 and (gains := np.maximum(moved, 0) * (traffic > old_traffic)).any():
        return named("more_traffic", gains / gains.sum() * moved.sum())
    leading = _leading(worse)
    groups = leading, np.setdiff1d(np.flatnonzero(traffic), leading)
    own, others = (worse[some].sum() / traffic[some].sum() for some in groups)
    variance = design_effect * overall * (1 - overall) * sum(1 / events[g, 1].sum() for g in groups)
    stand_out = others < own / 4 and own - others > _Z * np.sqrt(variance)
    return named("worse", worse) if stand_out and len(leading) <= _MAX_NAMED else None


def _is_everywhere(parts: Parts, traffic: Floats, size: float) -> bool:
    """Whether nearly every part's own level has risen by a fair share of `size`.

    Shares of bad events cannot show that, since a fast part may double and still have none.
    """
    shift, error = np.diff(parts.level)[:, 0], np.hypot(*parts.error.T)
    measured, unchanged = np.isfinite(shift + error), shift + error < size / 3
    raised = measured & (shift > size / 3)
    return bool(
        np.count_nonzero(raised) > 1
        and traffic[raised].sum() >= max(0.9 * traffic[measured].sum(), 0.5)
        and traffic[unchanged].sum() < 0.01
    )


def _leading(gains: Floats) -> Ints:
    """The fewest parts that have most of the gains, the greatest first."""
    order = np.argsort(-gains, kind="stable")
    sums = np.maximum(gains[order], 0).cumsum()
    return order[: sums.searchsorted(_EXPLAINED * sums[-1]) + 1]
