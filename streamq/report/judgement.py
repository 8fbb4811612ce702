"""Judges every arm against its control, and withholds the verdicts that could mislead."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from streamq.arrays import Bools
from streamq.config import Config
from streamq.report.changes import QuantileComparisons
from streamq.report.comparison_plan import ComparisonPlan
from streamq.report.estimate_table import EstimateTable, WindowKey, column
from streamq.report.evidence import Evidence
from streamq.report.failure_rates import FailureComparisons, usual_design_effects
from streamq.report.losses import LossTable
from streamq.report.pairs import Pair, TimelineReader, pair_up
from streamq.report.recoveries import Recoveries, find_recoveries, without_slow_starts
from streamq.report.runs import Run
from streamq.report.traffic import ArmKey
from streamq.report.unseen_losses import compare_events_per_user
from streamq.state.snapshot import Snapshot
from streamq.stats.verdicts import Verdicts


class Judgement:
    """Arrays have a row for each of `pairs`."""

    def __init__(
        self,
        snapshot: Snapshot,
        table: EstimateTable,
        plan: ComparisonPlan,
        runs: Mapping[ArmKey, Run],
        invalid_experiments: Collection[str],
        config: Config,
    ) -> None:
        self._snapshot, self._table, self._plan, self._config = snapshot, table, plan, config
        self.reader = TimelineReader(snapshot)
        self._compare(runs)
        if changed := without_slow_starts(runs, self.recoveries):
            self._compare({**runs, **changed})

        self.losses = LossTable(snapshot.quality, table, plan.controls, self.quantiles.levels)
        self.events_per_user = compare_events_per_user(self.pairs, table)
        self.rejects_more = self.losses.could_hide_a_change(self._windows_of_losses())
        keys = [pair.keys[0] for pair in self.pairs]
        self.invalid = column([key.experiment in invalid_experiments for key in keys], bool)
        losing = {key for key, one in self.events_per_user.items() if one.losing}
        doubtful = self.rejects_more | column([key.overall in losing for key in keys], bool)
        self.failure_verdicts = self._withhold(
            self.failures.verdicts, doubtful.any(axis=1)[:, None]
        )
        if config.failure:  # The requests that failed may be those that would have been slow.
            doubtful |= self.failures.verdicts == "regression"
        self.verdicts = self._withhold(self.quantiles.verdicts, doubtful)

    def evidence(self) -> Evidence:
        evidence = self.quantiles.evidence(self.verdicts)
        if self._config.failure:
            return evidence.beside(self.failures.evidence(self.failure_verdicts))
        return evidence

    def _compare(self, runs: Mapping[ArmKey, Run]) -> None:
        plan, config = self._plan, self._config
        self.pairs = pair_up(
            plan.compared, self._snapshot, plan.controls, runs, self.reader, config
        )
        self.quantiles = QuantileComparisons(self.pairs, self._table, plan, config)
        own, rows = self.quantiles.sides.arm.quantiles, slice(None if config.failure else 0)
        usual = usual_design_effects(own.batch.events, own.size)
        self.failures = FailureComparisons(self.pairs[rows], usual[rows], plan, config)
        self.recoveries: Recoveries = {}
        for verdicts, of_failures in (
            (self.quantiles.verdicts, False),
            (self.failures.verdicts, True),
        ):
            regressed = (verdicts == "regression").any(axis=1)
            self.recoveries |= find_recoveries(
                self.pairs, regressed, config, of_failures=of_failures
            )

    def _windows_of_losses(self) -> Sequence[WindowKey]:
        """A window that holds an earlier run goes by the losses of the shortest."""
        rolling = [pair for pair in self.pairs if pair.first is not None]
        shortest = max(rolling, key=lambda pair: pair.first or 0, default=None)
        return [
            WindowKey(pair.keys[0], shortest.window_key.window)
            if shortest and _holds_earlier_run(pair)
            else pair.window_key
            for pair in self.pairs
        ]

    def _withhold(self, verdicts: Verdicts, doubtful: Bools) -> Verdicts:
        if not len(verdicts):
            return verdicts
        withheld = np.isin(verdicts, ["safe", "improvement"]) & doubtful
        verdicts = np.where(
            withheld | bool(self._snapshot.incomplete), "insufficient_data", verdicts
        )
        return np.where(self.invalid, "invalid", verdicts)


def _holds_earlier_run(pair: Pair) -> bool:
    run = pair.run
    return bool(run and max(pair.first or 0, run.arm.minutes.first) < run.started)
