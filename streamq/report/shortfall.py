"""Says what an arm lacks to be shown within tolerance, and roughly how much of it.

The estimate supposes that the measured harm is the true one, and that intervals narrow with the
square root of the data. It is therefore rough.
"""

import math
from collections.abc import Sequence

import numpy as np

from streamq.config import Config
from streamq.report.evidence import Evidence
from streamq.report.pairs import Pair
from streamq.report.reasons import Reason, amount, no_successes, roughly, span, subject

_MIN_GROWTH, _MAX_GROWTH = 1.1, 1000.0
_MAX_USEFUL_DESIGN_EFFECT = 50
"""Beyond this, more events from the same users tell little."""
_MIN_USERS = 30


def shortfall(
    cells: Sequence[tuple[int, int]], pairs: Sequence[Pair], evidence: Evidence, config: Config
) -> Reason:
    """The reason of one (row, column).

    It is the nearest to a regression of those that look worse than their tolerance, or else the
    furthest from a promotion.
    """
    growths = [(_growth(evidence, cell, config), cell) for cell in cells]
    worse = [(growth, cell) for growth, cell in growths if _room(evidence, cell, config) == 0]
    growth, cell = min(worse) if worse else max(growths)
    pair, level = pairs[cell[0]], evidence.levels[cell[1]]
    name, metric, control = subject(pair, level), pair.keys[0].metric, pair.keys[1].arm
    if evidence.clipped[cell]:
        return Reason(f"{name} is outside the bins. Use --bins with wider bounds.", "data", metric)
    for window, whose in zip(pair.windows, ("its", f"{control}'s"), strict=True):
        if not window.summary.events:
            return no_successes(metric, whose)
    harm = evidence.harm.item(cell)
    most, tolerance = evidence.most_harm.item(cell), _tolerance(level, config)
    state = f"{name} cannot be bounded yet."
    if worse and math.isfinite(harm) and harm > 0:
        state = (
            f"{name} looks {amount(harm, level)} worse than in {control}, but that is not sure yet."
        )
    elif math.isfinite(most):
        state = (
            f"{name} may be up to {amount(most, level)} worse than in {control}, and the "
            f"tolerance is {amount(tolerance, level)}."
        )
    if (error := evidence.host_error.item(cell)) >= _room(evidence, cell, config) > 0 and tolerance:
        hosts = evidence.hosts.item(cell)
        more = roughly(hosts * max((2 * error / tolerance) ** 2 - 1, 1))  # Half is left for users.
        need = f"Hosts differ in speed, so it needs about {more} more, or to share the control's."
        return Reason(f"{state} {need}", "hosts", metric)
    if evidence.resolution_error[cell] >= tolerance > 0:
        need = "Its values or bins are too coarse, so it needs finer ones or more tolerance."
        return Reason(f"{state} {need}", "data", metric)
    if tolerance <= evidence.drift_error[cell] < math.inf:
        need = f"The metric drifts, so it needs some time side by side with {control}."
        return Reason(f"{state} {need}", "time", metric)
    if math.isnan(harm) and config.warm_up and config.host:
        return Reason(f"{state} It needs hosts that have finished their warm-up.", "time", metric)
    if math.isnan(harm) and math.isnan(evidence.growth_to_bound[cell]):
        return Reason(f"{state} It needs events at the same times as {control}.", "data", metric)
    users, run = pair.windows[0].users, pair.run
    few_users = users < _MIN_USERS or evidence.design_effect[cell] > _MAX_USEFUL_DESIGN_EFFECT
    about = "about" if growth < _MAX_GROWTH else "over"
    if run and run.last > run.arm.minutes.first and not (few_users or config.one_look):
        more = span((run.last + 1 - run.judged_from) * (growth - 1))
        return Reason(f"{state} At this rate it needs {about} {more} more.", "time", metric)
    more = f"{roughly(users * (growth - 1))} more {'events' if config.no_user else 'users'}"
    return Reason(f"{state} It needs {about} {more}.", "users", metric)


def _growth(evidence: Evidence, cell: tuple[int, int], config: Config) -> float:
    """By what factor the data must grow for either a promotion or a regression."""
    harm, most, least = evidence.harm[cell], evidence.most_harm[cell], evidence.least_harm[cell]
    error, room = evidence.host_error[cell], _room(evidence, cell, config)
    fixed = max(evidence.drift_error[cell], evidence.resolution_error[cell])
    if error >= room > 0 or 0 < _tolerance(evidence.levels[cell[1]], config) <= fixed < math.inf:
        return math.inf
    if not np.isfinite(least if room == 0 else most):
        growth = np.fmax(evidence.growth_to_bound[cell], 2)
    else:
        with np.errstate(all="ignore"):
            to_promote = ((most - harm) ** 2 - error**2) / max(room**2 - error**2, 0)
            margin = 0 if np.isnan(evidence.levels[cell[1]]) else config.min_effect
            growth = np.fmin(to_promote, ((harm - least) / max(harm - margin, 0)) ** 2)
    return float(np.clip(np.nan_to_num(growth, nan=2), _MIN_GROWTH, _MAX_GROWTH))


def _room(evidence: Evidence, cell: tuple[int, int], config: Config) -> float:
    """How far the harm is under the tolerance. One that the hosts could explain counts as none."""
    harm, tolerance = evidence.harm.item(cell), _tolerance(evidence.levels[cell[1]], config)
    explained = harm >= tolerance and harm < 2 * evidence.host_error[cell]
    return tolerance if explained else max(tolerance - harm, 0.0)


def _tolerance(level: float, config: Config) -> float:
    return config.failure_tolerance if math.isnan(level) else config.tolerance
