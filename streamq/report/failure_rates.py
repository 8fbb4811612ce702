"""The share of each window's events that failed, and each arm's against its control's."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamq.arrays import Floats
from streamq.config import Config
from streamq.report.changes import SHARE_OF_ALPHA_FOR_OFFSETS
from streamq.report.comparison_plan import ComparisonPlan
from streamq.report.estimate_table import EstimateTable, WindowKey, build_records, column
from streamq.report.evidence import Evidence
from streamq.report.model import FailureRate
from streamq.report.pairs import Pair, TimelineReader
from streamq.state.snapshot import Snapshot, WindowSnapshot
from streamq.state.window_spans import WindowSpans
from streamq.stats.effects import Interval, joint_size
from streamq.stats.group_variance import MAX_FREEDOM, Groups, design_effect_of_share, paired_freedom
from streamq.stats.proportions import Proportions, difference
from streamq.stats.rank_bounds import Z95, student
from streamq.stats.sequential import one_look_z
from streamq.stats.verdicts import Verdicts, judge_change

MIN_EFFECT_SHARE = 0.2
"""The smallest difference that is a regression, as a share of `failure_tolerance`."""
_TELLING_GROUPS = 10

_Share = tuple[float, float, float]
"""The members of `Proportions`, for one window."""
_UNKNOWN: _Share = math.nan, math.nan, 0.0


class FailureComparisons:
    """Arrays have a row for each pair, and one column."""

    def __init__(
        self, pairs: Sequence[Pair], usual: Floats, plan: ComparisonPlan, config: Config
    ) -> None:
        """`usual` has the design effect of each pair's values, or NaN."""
        self._config, self._plan = config, plan
        self.window_keys = [pair.window_key for pair in pairs]
        self.controls = [pair.keys[1].arm for pair in pairs]
        rows = [_compare(*one, config) for one in zip(pairs, usual.tolist(), strict=True)]
        self._arm, self._control = (_proportions([row[side] for row in rows]) for side in (0, 1))
        self._events = column([_events(pair.windows[0]) for pair in pairs], float)
        self._drift = np.reshape([pair.drift(None) for pair in pairs], (-1, 2))
        self._size = joint_size(self._arm.size, self._control.size)
        self.effect = self._arm.share - self._control.share
        z = plan.critical_z(self.window_keys, self._size)
        self.sequential = self.interval(z, SHARE_OF_ALPHA_FOR_OFFSETS * config.alpha)
        self.verdicts = judge_change(
            self.sequential,
            self.sequential,
            min_effect=MIN_EFFECT_SHARE * config.failure_tolerance,
            tolerance=config.failure_tolerance,
        )

    def interval(self, z: Floats | float = Z95, offset_alpha: float = 0.05) -> Interval:
        return difference(self._arm, self._control, z, self._drift_error(offset_alpha))

    def evidence(self, verdicts: Verdicts) -> Evidence:
        most = self.interval(self._plan.promotion_z(self._size), 2 * self._config.alpha).upper
        zeros = np.zeros_like(most)
        return Evidence(
            levels=np.array([np.nan]),
            verdicts=verdicts,
            within_tolerance=most < self._config.failure_tolerance,
            harm=self.effect,
            least_harm=self.sequential.lower,
            most_harm=most,
            host_error=zeros,
            drift_error=self._drift_error(2 * self._config.alpha),
            resolution_error=zeros,
            hosts=zeros + 1,
            growth_to_bound=zeros + np.nan,
            design_effect=self._events / self._arm.size,
            clipped=zeros > 0,
            rounded=zeros > 0,
        )

    def _drift_error(self, alpha: float) -> Floats:
        variance, freedom = self._drift[:, :1], np.minimum(self._drift[:, 1:], MAX_FREEDOM)
        error: Floats = student(one_look_z(alpha), freedom) * np.sqrt(variance)
        return error


def failure_rate_records(
    snapshot: Snapshot,
    table: EstimateTable,
    window_keys: Sequence[WindowKey],
    reader: TimelineReader,
    compared: tuple[FailureComparisons, Verdicts],
    config: Config,
) -> tuple[FailureRate, ...]:
    rows, spans = table.rows(window_keys), WindowSpans.at(snapshot.now, config).windows
    windows = [table.window_snapshots[row] for row in rows]
    usual = usual_design_effects(table.batch.events[rows], table.quantiles.size[rows]).tolist()
    shares = []
    for (key, name), window, design_effect in zip(window_keys, windows, usual, strict=True):
        groups = []
        if window.failures and (timeline := snapshot.timelines.get(key)) and not config.independent:
            counts = reader.counts(key, "by_group", timeline.minutes.last)
            inside = counts.periods.ends > (spans[name].start if name in spans else 0)
            groups = [counts.groups(inside.astype(np.float64), with_failures=True)]
        shares += _cluster([_share_of(window)], [window], groups, design_effect, config)
    own, (comparisons, verdicts) = _proportions(shares), compared
    position = {window_key: row for row, window_key in enumerate(comparisons.window_keys)}
    positions = [position.get(window_key, -1) for window_key in window_keys]

    def spread(values: NDArray[Any], otherwise: object) -> NDArray[Any]:
        return np.concatenate([values, column([otherwise], values.dtype.type)])[positions]

    numbers = comparisons.effect, *comparisons.interval(), *comparisons.sequential
    return build_records(
        FailureRate,
        window_keys,
        column([window.failures for window in windows], int),
        column([_events(window) for window in windows], int),
        *(own.share, own.se, *own.interval()),
        spread(column(comparisons.controls), None),
        *(spread(one, np.nan) for one in numbers),
        spread(verdicts.astype(object), None),
    )


@np.errstate(all="ignore")
def usual_design_effects(events: Floats, sizes: Floats) -> Floats:
    """The greatest design effect among each window's quantiles, or NaN if it is empty."""
    return np.asarray(events[:, 0] / sizes.min(axis=1))


def _compare(pair: Pair, usual: float, config: Config) -> list[_Share]:
    shares = list(map(_share_of, pair.windows))
    if pair.match and not pair.plain:
        for side, totals in enumerate(pair.counts("totals")):
            row = totals.by_label(weights := pair.match.weights[side])[0]
            size = totals.size(weights, with_failures=True)
            shares[side] = (row[0] / row.sum(), size) if size else (math.nan, 0)
    groups = []
    if pair.match and not config.independent and any(window.failures for window in pair.windows):
        groups = pair.groups(with_failures=True)
    return _cluster(shares, pair.windows, groups, usual, config, paired=pair.shares_users)


def _cluster(
    shares: Sequence[tuple[float, float]],
    windows: Sequence[WindowSnapshot],
    groups: Sequence[Groups],
    usual: float,
    config: Config,
    *,
    paired: bool = False,
) -> list[_Share]:
    """Give one or two (share, events) their effective size and degrees of freedom.

    A few failures say little about how they cluster, so they are taken to cluster at least as the
    values do, which is `usual`. A sampler may have dropped all the failures of a rare kind, so
    sampled events allow for one more of that weight. Where every event failed, each group counts as
    one.
    """
    if not all(events for _, events in shares):
        return [_UNKNOWN] * len(shares)
    if config.independent:
        return [(share, events, MAX_FREEDOM) for share, events in shares]
    if groups and all(one.size for one in groups):
        design_effect = design_effect_of_share(*groups)
        freedoms = [one.freedom for one in groups]
        failing = sum(int(np.count_nonzero(one.counts[:, 0])) for one in groups)
        paired &= failing >= min(_TELLING_GROUPS, groups[0].occupied)
        if failing < _TELLING_GROUPS and not paired:
            design_effect = max(design_effect, usual)
        elif config.sample_weight and design_effect < usual:
            failures = max(min(window.failures for window in windows), 1)
            design_effect = min(design_effect + usual**2 / failures, usual)
    else:
        design_effect = usual if usual >= 1 else 1.0
        freedoms = [w.summary.events / max(w.summary.heaviest, 1) - 1 for w in windows]
    clustered = []
    for side, ((share, events), freedom) in enumerate(zip(shares, freedoms, strict=True)):
        size = groups[side].occupied if groups and share == 1 else events / design_effect
        own = float(paired_freedom(freedom, design_effect)) if paired else freedom
        clustered.append((share, min(size, events), own))
    return clustered


def _share_of(window: WindowSnapshot) -> tuple[float, float]:
    events = _events(window)
    return window.failures / events if events else math.nan, events


def _events(window: WindowSnapshot) -> int:
    return int(window.summary.events) + window.failures


def _proportions(shares: Sequence[_Share]) -> Proportions:
    table = np.array(shares, np.float64).reshape(-1, 3)
    return Proportions(table[:, 0:1], table[:, 1:2], table[:, 2:3])
