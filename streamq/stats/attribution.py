"""Divides a rise in the share of bad events among the parts of the traffic, such as its routes.

A part has the share w of the events, of which the share s is bad; S is that of all events. With 0
for normal and 1 for now, S₁ - S₀ = Σ w₁(s₁ - s₀) + Σ (w₁ - w₀)(s₀ - S₀). The first sum is from
parts that got worse, and the second from traffic that moved to worse parts (Kitagawa, 1955).
"""

from typing import Literal, NamedTuple

import numpy as np

from streamq.arrays import Bools, Floats, Ints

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
    reach: float = 1.0
    """For `everywhere`, the share of the traffic that is not known to be spared."""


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
    raised, measured, unchanged = _own_changes(parts, size)
    most = max(_EXPLAINED * traffic[measured].sum(), 0.5)
    if np.count_nonzero(raised) > 1 and traffic[raised].sum() >= most:
        return Attribution("everywhere", [], float(1 - traffic[unchanged].sum()))
    old_overall, overall = parts.bad.sum(axis=0) / events.sum(axis=0)
    old_share, share = np.nan_to_num(parts.bad / events).T
    old_share = np.where(events[:, 0] >= _MIN_EVENTS, old_share, old_overall if alike else share)
    worse = traffic * (share - old_share)
    moved = (traffic - old_traffic) * (old_share - old_overall)
    if not (rise := overall - old_overall) > 0:
        return None

    def named(kind: Kind, gains: Floats, positions: Ints) -> Attribution:
        columns = np.clip(gains / rise, 0, 1), old_traffic, traffic
        shares = [Share(i, *(float(c[i]) for c in columns)) for i in positions.tolist()]
        return Attribution(kind, shares[:_MAX_NAMED])

    if moved.sum() > rise / 2 and (gains := np.maximum(moved, 0) * (traffic > old_traffic)).any():
        return named("more_traffic", gains / gains.sum() * moved.sum(), _leading(gains))
    leading = _leading(worse)
    clearly = raised & (np.diff(parts.level)[:, 0] > np.hypot(*parts.error.T))
    leading = np.append(leading, np.setdiff1d(np.flatnonzero(clearly), leading))
    groups = leading, np.setdiff1d(np.flatnonzero(traffic), leading)
    own, others = (worse[some].sum() / traffic[some].sum() for some in groups)
    variance = design_effect * overall * (1 - overall) * sum(1 / events[g, 1].sum() for g in groups)
    stand_out = others < own / 4 and own - others > _Z * np.sqrt(variance)
    return named("worse", worse, leading) if stand_out and len(leading) <= _MAX_NAMED else None


def _own_changes(parts: Parts, size: float) -> tuple[Bools, Bools, Bools]:
    """Whose own level rose by a fair share of `size`, whose is known, and whose clearly did not.

    Shares of bad events cannot show that: a fast part may double and still have none.
    """
    shift, error = np.diff(parts.level)[:, 0], np.hypot(*parts.error.T)
    measured = np.isfinite(shift + error)
    return measured & (shift > size / 3), measured, shift + error < size / 3


def _leading(gains: Floats) -> Ints:
    """The fewest parts that have most of the gains, the greatest first."""
    order = np.argsort(-gains, kind="stable")
    sums = np.maximum(gains[order], 0).cumsum()
    return order[: sums.searchsorted(_EXPLAINED * sums[-1]) + 1]
