"""The quantiles of both sides of each pair, adjusted for time, for shared users and for hosts.

A pair that needs no adjustment keeps the estimates and intervals of its two windows.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from streamq.arrays import Floats
from streamq.config import Config
from streamq.input_quality import Resolution
from streamq.report.estimate_table import EstimateTable, WindowKey
from streamq.report.pairs import MIN_PAIRED_GROUPS, Pair
from streamq.report.weighted_windows import weighted_window
from streamq.state.snapshot import WindowSnapshot
from streamq.state.timeline import HOST_LABELS, USER_GROUPS
from streamq.stats.clustering import min_tail_share
from streamq.stats.group_variance import MAX_FREEDOM, design_effect_at, paired_freedom
from streamq.stats.host_variance import host_spread
from streamq.stats.quantiles import Quantiles
from streamq.stats.widened import Widened

_WORTH_PAIRING = 1.5
"""The design effect under which pairing users would gain too little."""
_MIN_GROUP_TAIL = 0.02


@dataclass(frozen=True, slots=True)
class Sides:
    """Arrays have a row for each pair and a column for each quantile."""

    arm: Widened
    control: Quantiles
    host_variance: Floats
    """The part of the arm's further variance that is due to hosts. The rest is due to drift."""
    hosts: Floats
    """The arm's effective number of hosts, in one column."""


def adjusted_sides(
    pairs: Sequence[Pair], table: EstimateTable, levels: Floats, config: Config
) -> Sides:
    rows = [table.rows([WindowKey(p.keys[i], p.window_key.window) for p in pairs]) for i in (0, 1)]
    arm, control = map(table.quantiles.take, rows)
    clustered = arm.batch.events[:, 0] > _WORTH_PAIRING * arm.size.min(axis=1)
    tails = np.maximum(*(min_tail_share(s.batch, np.zeros((1, 1))) for s in (arm, control)))
    paired = {i for i, pair in enumerate(pairs) if clustered[i] and pair.shares_users}
    changed = paired | {i for i, pair in enumerate(pairs) if not pair.plain}
    if changed or levels.tolist() != list(config.quantiles):
        arm, control = _estimate_again(pairs, changed, table, levels)
    for i in () if config.independent else changed:
        # Pairing removes what makes users differ, so a tail with few of them is still telling.
        tail = np.fmax(_MIN_GROUP_TAIL, 0 if i in paired else tails[i, 0])
        _cluster_by_groups(pairs[i], (arm, control), i, float(tail), paired=i in paired)

    variance, freedom = np.zeros_like(arm.p), np.full_like(arm.p, MAX_FREEDOM)
    hosts = np.ones((len(pairs), 1))
    if config.host:
        overall = {p.window_key: p for p in pairs if p.match and not p.window_key.key.segment}
        spreads = {key: _host_variance(pair, levels, config) for key, pair in overall.items()}
        for i, (key, window) in enumerate(pair.window_key for pair in pairs):
            if spread := spreads.get(WindowKey(key.overall, window)):
                variance[i], freedom[i], hosts[i] = spread
    host_variance = variance.copy()
    for i, pair in enumerate(pairs):
        if (drift := pair.drift(config.layout))[0]:
            variance[i], freedom[i] = variance[i] + drift[0], np.minimum(freedom[i], drift[1])
    return Sides(Widened(arm, variance, freedom), control, host_variance, hosts)


def _estimate_again(
    pairs: Sequence[Pair], changed: set[int], table: EstimateTable, levels: Floats
) -> tuple[Quantiles, Quantiles]:
    """The pairs at `changed` are weighted if need be, and their events count as independent."""
    windows: list[WindowSnapshot] = []
    resolutions = []
    for i, pair in enumerate(pairs):
        for side, window in enumerate(pair.windows):
            lost = Resolution()
            if pair.match and not pair.plain:
                totals = pair.counts("totals")[side]
                window, lost = weighted_window(window, totals, pair.match.weights[side])
            elif i in changed:
                window = replace(window, summary=window.summary.ignoring_users())
            windows.append(window)
            resolutions.append(table.resolution_of(pair.keys[side]).coarsest(lost))
    both = EstimateTable.estimate_windows(windows, resolutions, levels)
    both = replace(both, freedom=both.freedom + np.zeros_like(both.p))
    return both.take(np.arange(0, len(windows), 2)), both.take(np.arange(1, len(windows), 2))


def _cluster_by_groups(
    pair: Pair, sides: tuple[Quantiles, Quantiles], row: int, tail: float, *, paired: bool
) -> None:
    """Turn one row of each side from independent events into clustered ones, in place.

    The design effect is the greater of those at the quantile and at `tail` from the nearer end.
    """
    groups, p = pair.groups(with_failures=False), sides[0].p[row]
    if not all(one.size for one in groups):
        for side in sides:
            side.users[row], side.se[row] = 0, np.nan
        return
    cuts = np.concatenate([p, np.clip(p, tail, 1 - tail)])
    design_effect = design_effect_at(groups[0], groups[1], cuts).reshape(2, -1).max(axis=0)
    paired &= all(one.occupied >= MIN_PAIRED_GROUPS for one in groups)
    for side, own, window in zip(sides, groups, pair.windows, strict=True):
        side.size[row] /= design_effect
        side.se[row] *= np.sqrt(design_effect) if paired or own.freedom >= 4 else np.nan
        side.freedom[row] = paired_freedom(own.freedom, design_effect) if paired else own.freedom
        if not paired:
            side.users[row] = window.users if own.occupied > USER_GROUPS / 2 else own.occupied


def _host_variance(
    pair: Pair, levels: Floats, config: Config
) -> tuple[Floats, Floats, float] | None:
    """The variance due to hosts, its degrees of freedom, and the arm's effective number of them."""
    assert pair.match
    tables, shares, matrices = pair.counts("by_host"), np.zeros((2, HOST_LABELS)), []
    for share, counts, weights in zip(shares, tables, pair.match.longer_weights, strict=True):
        if not weights.any():
            return None
        labels, matrix = counts.by_occupied_label(weights / weights.max())
        served = matrix[:, 1:].sum(axis=1)  # A host whose events all failed has no speed.
        if not served.any():
            return None
        share[labels] = served / served.sum()
        matrices.append(matrix[served > 0, 1:])
    hosts = 1 / np.square(shares).sum(axis=1)
    most = int(hosts[1] >= hosts[0])
    variance, freedom = host_spread(matrices[most], tables[most].log_edges(config.layout), levels)
    return variance * np.square(shares[0] - shares[1]).sum(), freedom, float(hosts[0])
