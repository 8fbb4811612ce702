"""Finds when an arm that has regressed came back to its control's level, if it has."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from streamq.arrays import Bools
from streamq.config import Config
from streamq.events import SeriesKey
from streamq.report.pairs import Pair
from streamq.report.periods import periods_until
from streamq.report.runs import Run
from streamq.report.traffic import ArmKey
from streamq.stats.over_time import Means, recovery

Recoveries = dict[tuple[SeriesKey, bool], int]
"""The minute from which a series' values, or with True its failure rate, were back to normal."""

_MIN_RECOVERED_MINUTES = 6
_SLOW_START_MINUTES = 10


def find_recoveries(
    pairs: Sequence[Pair], regressed: Bools, config: Config, *, of_failures: bool
) -> Recoveries:
    """`regressed` says which pairs have a regression. A finished test is judged as a whole."""
    wanted = {pairs[row].keys[0] for row in np.flatnonzero(regressed).tolist()}
    found = {}
    for pair in pairs if wanted and not config.one_look else ():
        whole_run = pair.first is None and pair.keys[0] in wanted
        if whole_run and (minute := _recovered_at(pair, config, of_failures=of_failures)):
            found[pair.keys[0], of_failures] = minute
    return found


def without_slow_starts(runs: Mapping[ArmKey, Run], recoveries: Recoveries) -> dict[ArmKey, Run]:
    """The runs that recovered in their first minutes, each judged only from then on.

    Once a run's first periods have grown long, a recovery in the first two of them counts.
    """
    changed: dict[ArmKey, Run] = {}
    for (key, _), minute in sorted(recoveries.items(), key=lambda item: item[1]):
        run = runs[key.experiment, key.arm]
        periods = periods_until(run.newest, "totals")
        second = min(
            periods.position_of(np.array([run.judged_from])).item() + 1, len(periods.ends) - 1
        )
        if minute <= max(run.judged_from + _SLOW_START_MINUTES, periods.ends[second]):
            changed[key.experiment, key.arm] = replace(run, judged_from=minute, slow_start=True)
    return changed


def _recovered_at(pair: Pair, config: Config, *, of_failures: bool) -> int | None:
    if not (match := pair.match):
        return None
    arm, control = pair.means(None if of_failures else config.layout)
    if match.timing != "together" and control.events.any():
        level, everywhere = np.average(control.mean, weights=control.events), 0 * control.mean
        control = Means(everywhere + level, everywhere + control.events.sum(), control.variance)
    if not of_failures and pair.keys[0].metric in config.higher_is_better:
        arm, control = (side._replace(mean=-side.mean) for side in (arm, control))
    tolerance = config.failure_tolerance if of_failures else math.log1p(config.tolerance)
    starts, ends = match.periods
    candidates = int(starts.searchsorted(match.run.last + 1 - _MIN_RECOVERED_MINUTES, "right"))
    period = recovery(arm, control, candidates, tolerance)
    return None if period is None else int(ends[period])
