"""Builds the report of a snapshot. The result depends on no clock and no random numbers."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamq.arrays import Bools, Floats
from streamq.config import Config
from streamq.report.comparison_plan import ComparisonPlan
from streamq.report.estimate_table import EstimateTable, WindowKey, build_records, column
from streamq.report.experiment_health import check_experiments
from streamq.report.losses import LossTable
from streamq.report.model import Baseline, Comparison, Objective, Report, Result, Window
from streamq.report.warnings import (
    clipping_warnings,
    experiment_warnings,
    label_warnings,
    loss_warnings,
    rounding_warnings,
)
from streamq.state.snapshot import ALL, BASELINE, Snapshot
from streamq.stats.effects import Effects, Interval
from streamq.stats.quantiles import Quantiles
from streamq.stats.threshold_share import share_over
from streamq.stats.verdicts import Verdicts, judge_change, judge_objective


def build_report(snapshot: Snapshot, config: Config) -> Report:
    """Estimate, compare and judge every window of every series."""
    builder = _ReportBuilder(snapshot, config)
    experiments = check_experiments(snapshot, config, builder.plan)
    invalid_experiments = {
        health.experiment for health in experiments if health.sample_ratio == "mismatch"
    }
    results, losses = builder.results(), tuple(builder.losses.records())
    return Report(
        now=snapshot.now,
        accepted=snapshot.accepted,
        rejected=dict(snapshot.rejected),
        notes=dict(snapshot.notes),
        incomplete=snapshot.incomplete,
        warnings=(
            *snapshot.quality.warnings.values(),
            *loss_warnings(losses),
            *experiment_warnings(experiments, config, builder.plan),
            *rounding_warnings(builder.rounded_metrics()),
            *label_warnings(snapshot.series),
            *clipping_warnings(results),
        ),
        results=results,
        comparisons=builder.comparisons(invalid_experiments),
        baselines=builder.baselines(),
        objectives=builder.objectives(),
        windows=builder.windows(),
        experiments=experiments,
        losses=losses,
    )


class _ReportBuilder:
    """Builds each kind of record in a report from one shared table of estimates."""

    def __init__(self, snapshot: Snapshot, config: Config) -> None:
        self._config = config
        self._incomplete = bool(snapshot.incomplete)
        self._table = EstimateTable(snapshot, config.quantiles, config.resolution)
        self.plan = ComparisonPlan(self._table.window_keys, config)
        self.losses = LossTable(snapshot.quality, self._table, self.plan.controls, config.quantiles)

    def windows(self) -> tuple[Window, ...]:
        windows = []
        for window_key, row in zip(
            self.plan.listed, self._table.rows(self.plan.listed), strict=True
        ):
            window_snapshot = self._table.window_snapshots[row]
            events = int(window_snapshot.summary.events)
            folded = window_snapshot.estimated_users is not None
            has_users = events and not self._config.no_user
            heaviest_share = window_snapshot.heaviest / events if has_users else None
            windows.append(
                Window(
                    *window_key.labels, events, int(window_snapshot.users), heaviest_share, folded
                )
            )
        return tuple(windows)

    def results(self) -> tuple[Result, ...]:
        table, window_keys = self._table, self.plan.listed
        rows = table.rows(window_keys)
        quantiles = table.quantiles.take(rows)
        lower, upper = quantiles.lower(), quantiles.upper()
        bounded, clipped = np.isfinite(lower) & np.isfinite(upper), quantiles.clipped
        needed = np.minimum(quantiles.events_needed(), 1e18)
        users_needed = np.ceil(needed * quantiles.users / np.maximum(quantiles.batch.events, 1))
        unbounded = ~bounded & ~clipped
        return build_records(
            Result,
            window_keys,
            quantiles.p,
            quantiles.estimate,
            quantiles.se,
            lower,
            upper,
            column([table.window_snapshots[row].summary.events for row in rows], int),
            column([table.window_snapshots[row].users for row in rows], int),
            np.where(table.uses_r8[rows], "r8", "nearest_rank"),
            table.reservoir[rows],
            np.where(bounded & ~clipped, "ok", "insufficient_data"),
            _counts_where(unbounded, needed),
            clipped,
            _counts_where(unbounded & quantiles.limited_by_users, users_needed),
        )

    def rounded_metrics(self) -> set[str]:
        """The judged metrics whose values come in steps that are larger than the tolerance."""
        config, plan = self._config, self.plan
        judged = {*plan.compared, *(test.window_key for test in plan.objective_tests)}
        window_keys = [one for one in judged if one.window == ALL and not one.key.segment]
        if config.resolution is not None or not window_keys:
            return set()
        quantiles = self._table.quantiles.take(self._table.rows(window_keys))
        coarse = quantiles.tie_step() > config.tolerance * quantiles.estimate
        return {window_keys[row].key.metric for row in np.flatnonzero(coarse.any(axis=1))}

    def comparisons(self, invalid_experiments: set[str]) -> tuple[Comparison, ...]:
        config, window_keys = self._config, self.plan.compared
        controls = [
            WindowKey(self.plan.controls.reference(key), window) for key, window in window_keys
        ]
        effects = self._effects(window_keys, controls)
        *numbers, verdicts = self._change_columns(
            window_keys, effects, config.min_effect, config.tolerance
        )
        reassuring = np.isin(verdicts, ["safe", "improvement"])
        withheld = reassuring & self.losses.could_hide_a_change(window_keys)
        verdicts = np.where(withheld, "insufficient_data", verdicts)
        mismatched = column([key.experiment in invalid_experiments for key, _ in window_keys], bool)
        verdicts = np.where(mismatched, "invalid", verdicts)
        control_arms = column([key.arm for key, _ in controls])
        return build_records(Comparison, window_keys, *numbers, verdicts, control_arms)

    def baselines(self) -> tuple[Baseline, ...]:
        window_keys, margin = self.plan.with_baseline, self._config.baseline_margin
        effects = self._effects(window_keys, [WindowKey(key, BASELINE) for key, _ in window_keys])
        change = self._change_columns(window_keys, effects, margin, margin)
        span = column([self._config.baseline] * len(window_keys))
        return build_records(Baseline, window_keys, *change, span, effects.control.estimate)

    def objectives(self) -> tuple[Objective, ...]:
        tests = self.plan.objective_tests
        window_keys = [test.window_key for test in tests]
        quantiles = self._table.estimate(window_keys, [test.quantile for test in tests])
        sides = column([test.side for test in tests])
        thresholds = column([test.threshold for test in tests], float)
        z = self.plan.critical_z(window_keys, quantiles.size)
        interval = Interval(quantiles.lower(z), quantiles.upper(z))
        statuses = judge_objective(interval, thresholds, sides == "under", quantiles.clipped)
        return build_records(
            Objective,
            window_keys,
            quantiles.p,
            sides,
            thresholds,
            quantiles.estimate,
            *interval,
            *share_over(quantiles.batch, thresholds),
            self._unless_incomplete(statuses),
        )

    def _effects(
        self, window_keys: Sequence[WindowKey], references: Sequence[WindowKey]
    ) -> Effects[Quantiles]:
        quantiles, rows = self._table.quantiles, self._table.rows
        return Effects(quantiles.take(rows(window_keys)), quantiles.take(rows(references)))

    def _change_columns(
        self,
        window_keys: Sequence[WindowKey],
        effects: Effects[Quantiles],
        min_effect: float,
        tolerance: float,
    ) -> list[NDArray[Any]]:
        """Return the columns that comparisons and baselines share, from quantile to verdict."""
        effect, lift = effects.intervals()
        sequential_effect, sequential_lift = effects.intervals(
            self.plan.critical_z(window_keys, effects.size)
        )
        higher_is_better = [key.metric in self._config.higher_is_better for key, _ in window_keys]
        verdicts = judge_change(
            sequential_effect,
            sequential_lift,
            min_effect=min_effect,
            tolerance=tolerance,
            higher_is_better=column(higher_is_better, bool),
            clipped=effects.clipped,
        )
        return [
            effects.arm.p,
            *(effects.effect, effects.effect_se, *effect),
            *(effects.lift, effects.lift_se, *lift),
            effects.p_value(),
            *sequential_lift,
            self._unless_incomplete(verdicts),
        ]

    def _unless_incomplete(self, verdicts: Verdicts) -> Verdicts:
        """Replace every verdict with `insufficient_data` if events are known to be missing."""
        return np.where(self._incomplete, "insufficient_data", verdicts)


def _counts_where(known: Bools, counts: Floats) -> NDArray[Any]:
    """`counts` as integers, with None where they are not `known`."""
    result = counts.astype(np.int64).astype(object)
    result[~known] = None
    return result
