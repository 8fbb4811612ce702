"""Writes a report's warnings: sentences about whatever prevents a verdict or casts doubt on one."""

import json
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence

from streamq.config import Config
from streamq.events import SeriesKey
from streamq.formatting import percentile
from streamq.report.comparison_plan import ComparisonPlan
from streamq.report.controls import ignoring_case_and_width
from streamq.report.judgement import Judgement
from streamq.report.model import Experiment, Loss, Result

_NAMES_SHOWN = 5


def loss_warnings(losses: Sequence[Loss]) -> Iterator[str]:
    """Yield one warning for each arm that loses clearly more events than its control."""
    arms = {(loss.experiment, loss.metric, loss.arm) for loss in losses if loss.exceeds_control}
    for experiment, metric, arm in sorted(arms):
        yield (
            f"Experiment {_quoted(experiment)}, metric {_quoted(metric)}: clearly more events are "
            f"rejected in the arm {_quoted(arm)} than in its control. They may be its slowest, so "
            "it is not called safe. Fix the cause, or --filter out records that are not requests."
        )


def comparison_warnings(judgement: Judgement) -> Iterator[str]:
    """Yield a warning for each arm that seems to lose events, or never ran beside its control."""
    for key, found in sorted(judgement.events_per_user.items()):
        if found.losing:
            yield (
                f"Experiment {_quoted(key.experiment)}, metric {_quoted(key.metric)}: users send "
                f"clearly fewer events in the arm {_quoted(key.arm)} than in its control. If some "
                "are lost they may be its slowest, so it is not called safe."
            )
    separate = (p.keys[0] for p in judgement.pairs if p.match and p.match.timing == "separate")
    for experiment, arm in sorted({(key.experiment, key.arm) for key in separate}):
        yield (
            f"Experiment {_quoted(experiment)}: the arm {_quoted(arm)} and its control ran at "
            "different times, so whatever else changed between them counts as the arm's effect."
        )


def rounding_warnings(metrics: Collection[str]) -> Iterator[str]:
    """Rounded values cannot be told from counts, so only the user can say which they are."""
    if metrics:
        yield (
            f"The values of {_list_names(metrics)} come in steps larger than the tolerance. If "
            "they were rounded, intervals and verdicts are too sure: pass --resolution STEP. If "
            "they are exact, as counts are, pass --resolution 0."
        )


def label_warnings(keys: Iterable[SeriesKey]) -> Iterator[str]:
    """Yield a warning for each kind of label that has names differing only in case or width."""
    labels: set[tuple[str, str, str]] = set()
    for key in keys:
        labels.add(("experiment", "", key.experiment))
        labels.update([("metric", key.experiment, key.metric), ("arm", key.experiment, key.arm)])
        labels.update(("segment", field, value) for field, value in key.segment)
    spellings: dict[tuple[str, str, str], list[str]] = defaultdict(list)
    for kind, scope, name in labels:
        spellings[kind, scope, ignoring_case_and_width(name)].append(name)
    clashes = sorted((kind, sorted(names)) for (kind, *_), names in spellings.items() if names[1:])
    for kind, names in dict(clashes).items():
        yield (
            f"The {kind}s {_list_names(names)} differ only in case or width, and are counted "
            "apart. Make the producers spell them alike."
        )


def experiment_warnings(
    experiments: Sequence[Experiment], config: Config, plan: ComparisonPlan
) -> Iterator[str]:
    """Yield a warning for each problem that prevents a verdict or casts doubt on one."""
    for health in experiments:
        where = f"Experiment {_quoted(health.experiment)}, metric {_quoted(health.metric)}"
        weights = config.weights.get(health.experiment, {})
        if health.control is None:
            yield (
                f"{where}: the control arm {_quoted(plan.controls.of(health.experiment))} has no "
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


def _quoted(name: str) -> str:
    """Quote a name. Names come from events, so terminal control characters are escaped."""
    return json.dumps(name, ensure_ascii=not name.isprintable())


def _list_names(names: Iterable[str]) -> str:
    ordered = sorted(names)
    more = f" and {len(ordered) - _NAMES_SHOWN} more" if len(ordered) > _NAMES_SHOWN else ""
    return ", ".join(map(_quoted, ordered[:_NAMES_SHOWN])) + more
