"""Keeps the state within its memory budget, by folding the users of its largest parts."""

import logging
from collections.abc import Mapping

from streamq.events import SeriesKey
from streamq.sketch.groups import GROUPS
from streamq.state.series import Series

_BYTES_AT_ONCE = 2**26
"""Once this much is folded the rest waits for the next call, so that a report is not held up."""

_log = logging.getLogger(__name__)


def shrink_to_budget(series: Mapping[SeriesKey, Series], budget: float) -> bool:
    """Returns whether the series take more than `budget` bytes, and nothing could be folded."""
    excess = sum(one.nbytes for one in series.values()) - budget
    if excess <= 0:
        return False
    parts = [(one.all.nbytes, _fold_all, key) for key, one in series.items()]
    parts += [(one.rolling.nbytes, _fold_rolling, key) for key, one in series.items()]
    folded = 0
    for size, fold, key in sorted(parts, key=lambda part: -part[0]):
        if excess <= 0 or folded >= _BYTES_AT_ONCE:
            break
        before = series[key].nbytes
        if fold(key, series[key]):
            excess, folded = excess + series[key].nbytes - before, folded + size
    return not folded


def _fold_all(key: SeriesKey, series: Series) -> bool:
    if series.all.histograms.summary.users <= 2 * GROUPS:
        return False
    series.fold()
    _log.warning(
        "The state passed memory_budget, so the users of %s were folded into %d groups. Its "
        "intervals still hold; its user count is now an estimate, and the sample ratio check "
        "stops.",
        key,
        GROUPS,
    )
    return True


def _fold_rolling(key: SeriesKey, series: Series) -> bool:
    if not series.rolling.can_shrink:
        return False
    series.shrink_rolling_windows()
    _log.warning(
        "The state passed memory_budget, so the rolling windows of %s now fold their users into "
        "%d groups. Their intervals still hold; their standard errors are less precise.",
        key,
        series.rolling.groups,
    )
    return True
