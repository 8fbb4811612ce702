"""Finds arms whose users send fewer events than the control's, as they would if some were lost.

Events that never arrive cannot be counted. But where each user stays in one arm, the users of both
should send equally many.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamq.events import SeriesKey
from streamq.report.estimate_table import EstimateTable, WindowKey, column
from streamq.report.pairs import Pair
from streamq.stats.loss_rates import repeat_rate

_MAX_SHARED_USERS = 0.1
_MIN_REPEATS = 0.1
_LOSING_RATIO, _LOSING_Z = 0.88, 3.5
_CLEARED_RATIO, _CLEARED_Z = 0.8, 2.5


class EventsPerUser(NamedTuple):
    """For the overall series of an arm."""

    ratio: float | None
    """Its users' repeat events against the control's. None until a window has a steady split."""
    losing: bool = False
    """Whether the ratio is clearly too low."""
    cleared: bool = False
    """Whether it is clearly high enough to rule out a large loss."""


def compare_events_per_user(
    pairs: Sequence[Pair], table: EstimateTable
) -> dict[SeriesKey, EventsPerUser]:
    """Each is judged on its largest window with a steady split. Any that cannot be is left out."""
    found: dict[SeriesKey, EventsPerUser] = {}
    chosen: dict[SeriesKey, Pair] = {}
    for pair in sorted(filter(_is_telling, pairs), key=lambda one: one.windows[0].summary.events):
        if pair.plain:
            chosen[pair.keys[0]] = pair
        elif pair.first is not None:
            found[pair.keys[0]] = EventsPerUser(None)
    (own, own_variance), (other, other_variance) = (
        repeat_rate(
            table.batch.take(
                table.rows([WindowKey(p.keys[side], p.window_key.window) for p in chosen.values()])
            ),
            column([p.windows[side].users for p in chosen.values()], float),
            column([p.windows[side].failures for p in chosen.values()], float),
        )
        for side in (0, 1)
    )
    with np.errstate(all="ignore"):
        ratio = own / other
        error = np.sqrt(np.nan_to_num(own_variance * ratio**2) + other_variance)
    losing = (ratio < _LOSING_RATIO) & (ratio + _LOSING_Z * error < 1)
    cleared = ratio - _CLEARED_Z * error > _CLEARED_RATIO
    for row, key in enumerate(chosen):
        found[key] = EventsPerUser(ratio.item(row), losing.item(row), cleared.item(row))
        if other[row] < _MIN_REPEATS:
            del found[key]
    return found


def _is_telling(pair: Pair) -> bool:
    if pair.keys[0].segment or pair.shared_users is None or not pair.match:
        return False
    comparable = pair.match.timing == "together" and not pair.match.run.is_build
    has_users = all(window.summary.events for window in pair.windows)
    return comparable and has_users and pair.shared_users <= _MAX_SHARED_USERS
