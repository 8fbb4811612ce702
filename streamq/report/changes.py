"""Judges quantiles against a reference: an arm's against its control's, or a series' past."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamq.arrays import Floats
from streamq.config import Config
from streamq.report.adjustments import adjusted_sides
from streamq.report.comparison_plan import ComparisonPlan
from streamq.report.estimate_table import EstimateTable, WindowKey, build_records, column
from streamq.report.evidence import Evidence
from streamq.report.model import Baseline, Comparison
from streamq.report.pairs import Pair
from streamq.state.snapshot import BASELINE
from streamq.stats.effects import Effects, Interval, joint_size
from streamq.stats.sequential import one_look_z
from streamq.stats.verdicts import Verdicts, judge_change

SHARE_OF_ALPHA_FOR_OFFSETS = 0.2
"""Hosts and drift offset all of an arm's tests alike, so together they get this part of `alpha`."""


class QuantileComparisons:
    """Arrays have a row for each pair, and a column for each of `levels`.

    Those are the configured quantiles, and any others that a promotion needs.
    """

    def __init__(
        self, pairs: Sequence[Pair], table: EstimateTable, plan: ComparisonPlan, config: Config
    ) -> None:
        self._config, self._plan = config, plan
        self._window_keys = [pair.window_key for pair in pairs]
        self._controls = [pair.keys[1].arm for pair in pairs]
        self._higher_is_better = _higher_is_better(self._window_keys, config)
        self.levels = np.union1d(config.quantiles, config.promote_quantiles)
        self.sides = sides = adjusted_sides(pairs, table, self.levels, config)
        self._size = joint_size(sides.arm.quantiles.size, sides.control.size)
        z = plan.critical_z(self._window_keys, self._size)
        self._sequential, self.verdicts = self._judge(z, SHARE_OF_ALPHA_FOR_OFFSETS * config.alpha)

    def records(self, verdicts: Verdicts) -> tuple[Comparison, ...]:
        effects = Effects(self.sides.arm, self.sides.control)
        columns = self.sides.control.p, *_numbers(effects), *self._sequential, verdicts
        shown = np.isin(self.levels, self._config.quantiles)
        return build_records(
            Comparison,
            self._window_keys,
            *(one[:, shown] for one in columns),
            column(self._controls),
        )

    def evidence(self, verdicts: Verdicts) -> Evidence:
        config, sides, own = self._config, self.sides, self.sides.arm.quantiles
        z, alpha = self._plan.promotion_z(self._size), 2 * config.alpha
        lift, one_sided = self._judge(z, alpha)
        hosts = replace(sides.arm, variance=sides.host_variance, max_z=float(one_look_z(alpha)))
        drift = replace(hosts, variance=sides.arm.variance - sides.host_variance)
        flipped, control = self._higher_is_better, sides.control
        step = own.tie_step() if config.resolution is None else 0
        with np.errstate(all="ignore"):
            growth = [1 + one.events_needed() / one.batch.events for one in (own, sides.control)]
            return Evidence(
                levels=self.levels,
                verdicts=verdicts,
                within_tolerance=np.isin(one_sided, ["safe", "improvement"]),
                harm=Effects(sides.arm, sides.control).lift * np.where(flipped, -1, 1),
                least_harm=np.where(flipped, -self._sequential.upper, self._sequential.lower),
                most_harm=np.where(flipped, -lift.lower, lift.upper),
                host_error=hosts.half_width(z),
                drift_error=drift.half_width(z),
                resolution_error=(own.ceiling / own.floor * control.ceiling / control.floor - 1)
                / 2,
                hosts=sides.hosts + np.zeros_like(z),
                growth_to_bound=np.fmax(*growth),
                design_effect=own.batch.events / own.size,
                clipped=own.clipped | control.clipped,
                rounded=step > config.tolerance * own.estimate,
            )

    def _judge(self, z: Floats, offset_alpha: float) -> tuple[Interval, Verdicts]:
        arm = replace(self.sides.arm, max_z=float(one_look_z(offset_alpha)))
        effects, config = Effects(arm, self.sides.control), self._config
        effect, lift = effects.intervals(z)
        return lift, judge_change(
            effect,
            lift,
            min_effect=config.min_effect,
            tolerance=config.tolerance,
            higher_is_better=self._higher_is_better,
            clipped=effects.clipped,
        )


def baseline_records(
    table: EstimateTable, plan: ComparisonPlan, config: Config, *, incomplete: bool
) -> tuple[Baseline, ...]:
    window_keys, margin = plan.with_baseline, config.baseline_margin
    if not window_keys:
        return ()
    recent = table.quantiles.take(table.rows(window_keys))
    past = table.quantiles.take(table.rows([WindowKey(key, BASELINE) for key, _ in window_keys]))
    effects = Effects(recent, past)
    effect, lift = effects.intervals(
        plan.critical_z(window_keys, joint_size(recent.size, past.size))
    )
    verdicts = judge_change(
        effect,
        lift,
        min_effect=margin,
        tolerance=margin,
        higher_is_better=_higher_is_better(window_keys, config),
        clipped=effects.clipped,
    )
    return build_records(
        Baseline,
        window_keys,
        *(recent.p, *_numbers(effects), *lift),
        np.where(incomplete, "insufficient_data", verdicts),
        column([config.baseline]),
        past.estimate,
    )


def _numbers(effects: Effects) -> list[Floats]:
    """The fields that comparisons and baselines share, from `effect` to `p_value`."""
    effect, lift = effects.intervals()
    return [
        *(effects.effect, effects.effect_se, *effect),
        *(effects.lift, effects.lift_se, *lift),
        effects.p_value(),
    ]


def _higher_is_better(window_keys: Sequence[WindowKey], config: Config) -> NDArray[Any]:
    return column([key.metric in config.higher_is_better for key, _ in window_keys], bool)
