"""Builds the report of a snapshot. It reads no clock and draws no random number."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamq.config import Config
from streamq.report.comparison_plan import ComparisonPlan
from streamq.report.estimate_table import EstimateTable, WindowKey, column, records
from streamq.report.experiment_health import check_experiments, clipping, warnings
from streamq.report.model import Baseline, Comparison, Objective, Report, Result, Window
from streamq.state.snapshot import BASELINE, Snapshot
from streamq.stats.effects import Effects, Interval
from streamq.stats.quantiles import Quantiles
from streamq.stats.threshold_share import share_over
from streamq.stats.verdicts import Verdicts, judge_change, judge_objective


def build_report(snapshot: Snapshot, config: Config) -> Report:
    """Estimate, compare and judge every window of every series."""
    builder = _Builder(snapshot, config)
    experiments = check_experiments(snapshot, config, builder.plan)
    invalid = {health.experiment for health in experiments if health.sample_ratio == "mismatch"}
    results = builder.results()
    return Report(
        now=snapshot.now,
        accepted=snapshot.accepted,
        rejected=dict(snapshot.rejected),
        notes=dict(snapshot.notes),
        incomplete=snapshot.incomplete,
        warnings=(*warnings(experiments, config, builder.plan), *clipping(results)),
        results=results,
        comparisons=builder.comparisons(invalid),
        baselines=builder.baselines(),
        objectives=builder.objectives(),
        windows=builder.windows(),
        experiments=experiments,
    )


class _Builder:
    def __init__(self, snapshot: Snapshot, config: Config) -> None:
        self._config = config
        self._incomplete = bool(snapshot.incomplete)
        self._table = EstimateTable(snapshot, config.quantiles)
        self.plan = ComparisonPlan(self._table.window_keys, config)

    def windows(self) -> tuple[Window, ...]:
        windows = []
        for place, row in zip(self.plan.listed, self._table.rows(self.plan.listed), strict=True):
            view = self._table.views[row]
            events, folded = int(view.summary.events), view.estimated_users is not None
            known = events and not folded and not self._config.no_user
            heaviest = int(view.summary.heaviest) / events if known else None
            windows.append(Window(*place.labels, events, int(view.users), heaviest, folded))
        return tuple(windows)

    def results(self) -> tuple[Result, ...]:
        table, places = self._table, self.plan.listed
        rows = table.rows(places)
        quantiles = table.quantiles.take(rows)
        lower, upper = quantiles.lower(), quantiles.upper()
        bounded, clipped = np.isfinite(lower) & np.isfinite(upper), quantiles.clipped
        needed = np.minimum(quantiles.events_needed(), 1e18).astype(np.int64).astype(object)
        needed[bounded | clipped] = None
        return records(
            Result,
            places,
            quantiles.p,
            quantiles.estimate,
            quantiles.se,
            lower,
            upper,
            column([table.views[row].summary.events for row in rows], int),
            column([table.views[row].users for row in rows], int),
            np.where(table.uses_r8[rows], "r8", "nearest_rank"),
            table.reservoir[rows],
            np.where(bounded & ~clipped, "ok", "insufficient_data"),
            needed,
            clipped,
        )

    def comparisons(self, invalid: set[str]) -> tuple[Comparison, ...]:
        config, places = self._config, self.plan.compared
        controls = [
            WindowKey(key._replace(arm=self.plan.control(key.experiment)), window)
            for key, window in places
        ]
        effects = self._effects(places, controls)
        *numbers, verdicts = self._change(places, effects, config.min_effect, config.tolerance)
        mismatched = column([key.experiment in invalid for key, _ in places], bool)
        verdicts = np.where(mismatched, "invalid", verdicts)
        names = column([key.arm for key, _ in controls])
        return records(Comparison, places, *numbers, verdicts, names)

    def baselines(self) -> tuple[Baseline, ...]:
        places, margin = self.plan.baselined, self._config.baseline_margin
        effects = self._effects(places, [WindowKey(key, BASELINE) for key, _ in places])
        change = self._change(places, effects, margin, margin)
        span = column([self._config.baseline] * len(places))
        return records(Baseline, places, *change, span, effects.control.estimate)

    def objectives(self) -> tuple[Objective, ...]:
        goals = self.plan.goals
        places = [goal.place for goal in goals]
        quantiles = self._table.estimate(places, [goal.quantile for goal in goals])
        sides = column([goal.side for goal in goals])
        thresholds = column([goal.threshold for goal in goals], float)
        z = self.plan.z(places, quantiles.size)
        interval = Interval(quantiles.lower(z), quantiles.upper(z))
        statuses = judge_objective(interval, thresholds, sides == "under", quantiles.clipped)
        return records(
            Objective,
            places,
            quantiles.p,
            sides,
            thresholds,
            quantiles.estimate,
            *interval,
            *share_over(quantiles.batch, thresholds),
            self._unless_incomplete(statuses),
        )

    def _effects(
        self, places: Sequence[WindowKey], references: Sequence[WindowKey]
    ) -> Effects[Quantiles]:
        quantiles, rows = self._table.quantiles, self._table.rows
        return Effects(quantiles.take(rows(places)), quantiles.take(rows(references)))

    def _change(
        self,
        places: Sequence[WindowKey],
        effects: Effects[Quantiles],
        min_effect: float,
        tolerance: float,
    ) -> list[NDArray[Any]]:
        """The fields that comparisons and baselines share, from the quantile to the verdict."""
        effect, lift = effects.intervals()
        sequential_effect, sequential_lift = effects.intervals(self.plan.z(places, effects.size))
        higher = [key.metric in self._config.higher_is_better for key, _ in places]
        verdicts = judge_change(
            sequential_effect,
            sequential_lift,
            min_effect=min_effect,
            tolerance=tolerance,
            higher_is_better=column(higher, bool),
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
        return np.where(self._incomplete, "insufficient_data", verdicts)
