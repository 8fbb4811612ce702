"""Checks whether an experiment can be trusted: its sample ratio, and its crossovers."""

from collections import Counter
from collections.abc import Mapping

import numpy as np

from streamq.config import Config
from streamq.events import SeriesKey
from streamq.report.comparison_plan import ComparisonPlan
from streamq.report.model import Experiment, SampleRatio
from streamq.state.snapshot import ALL, Snapshot, WindowSnapshot
from streamq.stats.sequential import sample_ratio_p_value

SAMPLE_RATIO_ALPHA = 0.001
"""The probability that a correctly randomized experiment is ever declared invalid."""


def check_experiments(
    snapshot: Snapshot, config: Config, plan: ComparisonPlan
) -> tuple[Experiment, ...]:
    """Check the sample ratio and the crossovers of each metric of each experiment.

    Segments are not checked, because an arm may legitimately change which segments its users reach.
    """
    metric_counts = Counter(experiment for experiment, _ in plan.arms)
    checked = []
    for (experiment, metric), arms in plan.arms.items():
        windows = {arm: snapshot.series.get(SeriesKey(experiment, metric, arm), {}) for arm in arms}
        by_arm = {arm: by_name[ALL] for arm, by_name in windows.items() if ALL in by_name}
        p_value = (
            None
            if snapshot.incomplete
            else _sample_ratio_p_value(by_arm, config.weights.get(experiment))
        )
        status: SampleRatio = "unchecked"
        if p_value is not None:
            status = (
                "mismatch" if p_value < SAMPLE_RATIO_ALPHA / metric_counts[experiment] else "ok"
            )
        control = plan.controls.of(experiment)
        overlap = None if config.no_user else snapshot.overlaps.get((experiment, metric))
        checked.append(
            Experiment(
                experiment,
                metric,
                control=control if control in arms else None,
                users={arm: int(window.users) for arm, window in by_arm.items()},
                sample_ratio=status,
                sample_ratio_p_value=p_value,
                crossover_share=overlap.crossed / overlap.users if overlap and overlap[0] else None,
            )
        )
    return tuple(checked)


def _sample_ratio_p_value(
    by_arm: Mapping[str, WindowSnapshot], weights: Mapping[str, float] | None
) -> float | None:
    """Test the user counts against `weights`. None without weights or with estimated counts."""
    if not weights or any(window.estimated_users is not None for window in by_arm.values()):
        return None
    users = np.array([by_arm[arm].users if arm in by_arm else 0 for arm in weights], np.float64)
    return float(sample_ratio_p_value(users, np.array(list(weights.values()))))
