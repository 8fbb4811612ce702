"""Finds the arms, metrics and objectives that should have been judged, but have no events."""

from collections import defaultdict
from collections.abc import Iterator

from streamq.config import Config
from streamq.events import NO_ARM, SeriesKey
from streamq.report.model import Report, series_of


def missing_arms(report: Report, config: Config) -> Iterator[str]:
    """Every arm of an experiment should have events for every metric that any of its arms has.

    An arm is known from its events, its rejected events, or its weight.
    """
    arms: dict[str, set[str]] = defaultdict(set)
    for health in report.experiments:
        arms[health.experiment] |= {*health.users, *config.weights.get(health.experiment, ())}
    accepted = {(health.experiment, health.metric): health.users for health in report.experiments}
    for loss in report.losses:
        if loss.arm != NO_ARM:
            arms[loss.experiment].add(loss.arm)
            accepted.setdefault((loss.experiment, loss.metric), {})
    for (experiment, metric), users in accepted.items():
        for arm in sorted(arms[experiment] - users.keys()):
            yield f"the arm {arm} has no events of {metric} in {experiment}"
    for health in report.experiments:
        if len(arms[health.experiment]) == 1 and report.comparisons:
            yield f"the experiment {health.experiment} has only one arm with events"
    for experiment in {**config.controls, **config.weights}:
        if experiment not in arms:
            yield f"the experiment {experiment} has no events in any arm"


def missing_objectives(report: Report, config: Config) -> Iterator[str]:
    """Every objective should have been judged on something, and on every arm that it covers."""
    arms: dict[str, set[str]] = defaultdict(set)
    for health in report.experiments:
        arms[health.experiment] |= health.users.keys()
    seen = {series_of(r) for r in report.results}
    # Where events have arms, a rejected record that has none is probably not an event at all.
    rejected = {
        SeriesKey(loss.experiment, loss.metric, loss.arm)
        for loss in report.losses
        if loss.arm != NO_ARM or not report.experiments
    }
    for objective in config.objectives:
        covered = set(filter(objective.applies_to, seen))
        segment = tuple(objective.segment.items())
        if not covered:
            names = objective.experiment, objective.metric, *map("=".join, segment)
            subject = " ".join(filter(None, names)) or "every metric"
            yield f"the objective for {subject} has no events"
        expected = {key._replace(arm=arm) for key in covered for arm in arms[key.experiment]}
        expected |= rejected
        for key in sorted(filter(objective.applies_to, expected - covered)):
            yield f"an objective applies to {key}, which has no events"
