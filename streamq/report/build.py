"""Builds the report of a snapshot. The result depends on no clock and no random numbers."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamq.arrays import Bools, Floats
from streamq.config import Config
from streamq.report.changes import baseline_records
from streamq.report.comparison_plan import ComparisonPlan
from streamq.report.decisions import decide
from streamq.report.estimate_table import EstimateTable, build_records, column
from streamq.report.experiment_health import check_experiments
from streamq.report.failure_rates import failure_rate_records
from streamq.report.judgement import Judgement
from streamq.report.model import FailureRate, Objective, Report, Result, Window
from streamq.report.runs import Run, find_runs
from streamq.report.traffic import ArmKey
from streamq.report.warnings import (
    clipping_warnings,
    comparison_warnings,
    experiment_warnings,
    label_warnings,
    loss_warnings,
    rounding_warnings,
)
from streamq.state.snapshot import ALL, Snapshot
from streamq.state.window_spans import WindowSpans
from streamq.stats.effects import Interval
from streamq.stats.threshold_share import share_over
from streamq.stats.verdicts import judge_objective


def build_report(snapshot: Snapshot, config: Config) -> Report:
    """Estimate, compare and judge every window of every series, and decide on every arm."""
    table = EstimateTable(snapshot, config.quantiles, config.resolution)
    rolled_back: set[ArmKey] = set()
    while True:  # A build whose control is itself rolled back gets another, and is judged again.
        controls, runs = find_runs(snapshot, config, rolled_back)
        plan = ComparisonPlan(table.window_keys, controls, config)
        experiments = check_experiments(snapshot, config, plan)
        invalid = {one.experiment for one in experiments if one.sample_ratio == "mismatch"}
        judgement = Judgement(snapshot, table, plan, runs, invalid, config)
        decisions = decide(judgement, snapshot, config)
        unfit = {(one.experiment, one.arm) for one in decisions if one.decision == "roll_back"}
        unfit &= {(one.experiment, one.control) for one in decisions}
        if unfit <= rolled_back:
            break
        rolled_back |= unfit
    builder, incomplete = _ReportBuilder(table, plan, config), bool(snapshot.incomplete)
    results, losses = builder.results(), tuple(judgement.losses.records())
    failure_rates: tuple[FailureRate, ...] = ()
    if config.failure:
        compared = judgement.failures, judgement.failure_verdicts
        failure_rates = failure_rate_records(
            snapshot, table, plan.listed, judgement.reader, compared, config
        )
    return Report(
        now=snapshot.now,
        accepted=snapshot.accepted,
        rejected=dict(snapshot.rejected),
        notes=dict(snapshot.notes),
        incomplete=snapshot.incomplete,
        warnings=(
            *snapshot.quality.warnings.values(),
            *loss_warnings(losses),
            *experiment_warnings(experiments, config, plan),
            *comparison_warnings(judgement),
            *rounding_warnings(builder.rounded_metrics()),
            *label_warnings(snapshot.series),
            *clipping_warnings(results),
        ),
        results=results,
        comparisons=judgement.quantiles.records(judgement.verdicts),
        baselines=baseline_records(table, plan, config, incomplete=incomplete),
        objectives=builder.objectives(runs, snapshot),
        windows=builder.windows(),
        experiments=experiments,
        losses=losses,
        failure_rates=failure_rates,
        decisions=decisions,
        units={key.metric: unit for key in snapshot.series if (unit := config.unit_of(key.metric))},
    )


class _ReportBuilder:
    """Builds the records that concern one window alone."""

    def __init__(self, table: EstimateTable, plan: ComparisonPlan, config: Config) -> None:
        self._table, self._plan, self._config = table, plan, config

    def windows(self) -> tuple[Window, ...]:
        windows = []
        for window_key, row in zip(
            self._plan.listed, self._table.rows(self._plan.listed), strict=True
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
        table, window_keys = self._table, self._plan.listed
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
        config, plan = self._config, self._plan
        judged = {*plan.compared, *(test.window_key for test in plan.objective_tests)}
        window_keys = [one for one in judged if one.window == ALL and not one.key.segment]
        if config.resolution is not None or not window_keys:
            return set()
        quantiles = self._table.quantiles.take(self._table.rows(window_keys))
        coarse = quantiles.tie_step() > config.tolerance * quantiles.estimate
        return {window_keys[row].key.metric for row in np.flatnonzero(coarse.any(axis=1))}

    def objectives(self, runs: Mapping[ArmKey, Run], snapshot: Snapshot) -> tuple[Objective, ...]:
        if not (tests := self._plan.objective_tests):
            return ()
        window_keys = [test.window_key for test in tests]
        quantiles = self._table.estimate(window_keys, [test.quantile for test in tests])
        sides = column([test.side for test in tests])
        thresholds = column([test.threshold for test in tests], float)
        z = self._plan.critical_z(window_keys, quantiles.size)
        interval = Interval(quantiles.lower(z), quantiles.upper(z))
        statuses = judge_objective(interval, thresholds, sides == "under", quantiles.clipped)
        warming = self._warming_up(runs, snapshot.now)
        early = column([(key.experiment, key.arm) in warming for key, _ in window_keys], bool)
        withheld = (early & (statuses == "breached")) | bool(snapshot.incomplete)
        return build_records(
            Objective,
            window_keys,
            quantiles.p,
            sides,
            thresholds,
            quantiles.estimate,
            *interval,
            *share_over(quantiles.batch, thresholds),
            np.where(withheld, "insufficient_data", statuses),
        )

    def _warming_up(self, runs: Mapping[ArmKey, Run], now: float) -> set[ArmKey]:
        """The arms whose shortest window still holds some of their warm-up."""
        spans = WindowSpans.at(now, self._config).windows.values()
        first = max((span.start for span in spans), default=math.inf)
        return {
            arm for arm, run in runs.items() if self._config.warm_up and first < run.judged_from
        }


def _counts_where(known: Bools, counts: Floats) -> NDArray[Any]:
    """`counts` as integers, with None where they are not `known`."""
    result = counts.astype(np.int64).astype(object)
    result[~known] = None
    return result
