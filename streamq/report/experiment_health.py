"""Checks whether an experiment can be trusted, and writes the report's warnings.

The checks cover the sample ratio, users seen in several arms, clipped quantiles, and settings that
name something with no events.
"""

import json
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from streamq.config import Config
from streamq.events import SeriesKey
from streamq.formatting import percentile
from streamq.report.comparison_plan import ComparisonPlan
from streamq.report.model import Experiment, Result, SampleRatio
from streamq.state.snapshot import ALL, Snapshot, WindowSnapshot
from streamq.stats.sequential import sample_ratio_p_value

SAMPLE_RATIO_ALPHA = 0.001
"""The probability that a correctly randomized experiment is ever declared invalid."""

_NAMES_SHOWN = 5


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
        control = plan.control(experiment)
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


def experiment_warnings(
    experiments: Sequence[Experiment], config: Config, plan: ComparisonPlan
) -> Iterator[str]:
    """Yield a warning for each problem that prevents a verdict or casts doubt on one."""
    for health in experiments:
        where = f"Experiment {_quoted(health.experiment)}, metric {_quoted(health.metric)}"
        weights = config.weights.get(health.experiment, {})
        if health.control is None:
            yield (
                f"{where}: the control arm {_quoted(plan.control(health.experiment))} has no "
                f"events; found: {_list_names(health.users)}. Name the control with --control."
            )
        if health.sample_ratio == "mismatch":
            split = ", ".join(f"{_quoted(arm)} {health.users.get(arm, 0):,}" for arm in weights)
            yield (
                f"{where}: the users ({split}) do not fit the weights, so the experiment's "
                "verdicts are invalid. Check how users are assigned and whether events are lost."
            )
        if weights and (unweighted := [arm for arm in health.users if arm not in weights]):
            names = _list_names(unweighted)
            yield f"{where}: the sample ratio check leaves out {names}: no weight."
    if plan.listed:
        yield from _unmatched_name_warnings(config, plan)


def clipping_warnings(results: Sequence[Result]) -> Iterator[str]:
    """Yield a warning for each metric that has a quantile outside the bounds of the bins."""
    clipped: dict[str, set[float]] = {}
    for result in results:
        if result.clipped:
            clipped.setdefault(result.metric, set()).add(result.quantile)
    for metric, quantiles in clipped.items():
        names = ", ".join(f"P{percentile(p)}" for p in sorted(quantiles))
        yield (
            f"Metric {_quoted(metric)}: the bins clip {names} in at least one series, so they "
            "give a bound there and no estimate. Use --bins with wider bounds."
        )


def _unmatched_name_warnings(config: Config, plan: ComparisonPlan) -> Iterator[str]:
    """Yield a warning for each configured experiment, metric or segment that has no events.

    A misspelt name would otherwise silently turn a check off or reverse a verdict.
    """
    seen = {
        "experiment": {key.experiment for key, _ in plan.listed},
        "metric": {key.metric for key, _ in plan.listed},
        "segment": {"=".join(pair) for key, _ in plan.listed for pair in key.segment},
    }
    segments = ["=".join(pair) for o in config.objectives for pair in o.segment.items()]
    named: list[tuple[str, str, Iterable[str | None]]] = [
        ("controls", "experiment", config.controls),
        ("weights", "experiment", config.weights),
        ("higher_is_better", "metric", config.higher_is_better),
        ("objectives", "experiment", [objective.experiment for objective in config.objectives]),
        ("objectives", "metric", [objective.metric for objective in config.objectives]),
        ("objectives", "segment", segments),
    ]
    for setting, kind, names in named:
        for name in dict.fromkeys(names):
            if name is not None and name not in seen[kind]:
                yield (
                    f"The setting {setting} names the {kind} {_quoted(name)}, which has no "
                    f"events; found: {_list_names(seen[kind]) or 'none'}."
                )


def _sample_ratio_p_value(
    by_arm: Mapping[str, WindowSnapshot], weights: Mapping[str, float] | None
) -> float | None:
    """Test the user counts against `weights`. None without weights or with estimated counts."""
    if not weights or any(window.estimated_users is not None for window in by_arm.values()):
        return None
    users = np.array([by_arm[arm].users if arm in by_arm else 0 for arm in weights], np.float64)
    return float(sample_ratio_p_value(users, np.array(list(weights.values()))))


def _quoted(name: str) -> str:
    """Quote a name. Names come from events, so terminal control characters are escaped."""
    return json.dumps(name, ensure_ascii=not name.isprintable())


def _list_names(names: Iterable[str]) -> str:
    ordered = sorted(names)
    more = f" and {len(ordered) - _NAMES_SHOWN} more" if len(ordered) > _NAMES_SHOWN else ""
    return ", ".join(map(_quoted, ordered[:_NAMES_SHOWN])) + more
