"""Tells an incident that keeps to a schedule, such as a nightly job, from a new one."""

import math
from collections.abc import Sequence

from streamq.report.incident_model import Incident

_HOUR, _DAY = 3600, 86_400
_SCHEDULES = (_HOUR, 3, 180), (_DAY, 7, 900), (7 * _DAY, 2, 3600)
"""The seconds between turns, how many turns back to look, and how many seconds one may be off."""
_TIMES_BEFORE = 2
_MARGIN = 0.25
_MORE_SECONDS = 300

REMEMBERED_SECONDS = 15 * _DAY


def is_recurring(incident: Incident, earlier: Sequence[Incident], now: float) -> bool:
    """Whether it came and went at this time twice before, about as large and at least as long."""

    def is_like(other: Incident) -> bool:
        lasted = (other.ended or -math.inf) - other.onset
        return (
            other.kind != "blip"
            and other.end_reason == "recovered"
            and (other.quantile is None) == (incident.quantile is None)
            and abs(incident.size) <= abs(other.size) + _MARGIN * _scale(other)
            and now - incident.onset <= (1 + _MARGIN) * lasted + _MORE_SECONDS
        )

    gaps = [incident.onset - other.onset for other in earlier if is_like(other)]
    return any(
        sum(any(abs(gap - n * every) <= off for gap in gaps) for n in range(1, turns + 1))
        >= _TIMES_BEFORE
        for every, turns, off in _SCHEDULES
    )


def _scale(incident: Incident) -> float:
    """Its value, in the unit of its size."""
    return incident.value if incident.quantile is None else 1 + incident.size
