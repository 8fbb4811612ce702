"""Tells a lasting breach of an objective from a blip that is still in its window."""

from streamq.report.incidents.subjects import Subjects
from streamq.report.model import Objective, series_of
from streamq.sketch.bins import MIN_VALUE
from streamq.stats.slowdowns import lasting_breach


def is_lasting(subjects: Subjects, objective: Objective) -> bool:
    """A series with no history, as just after an upgrade, goes by its windows alone."""
    if (key := series_of(objective)) not in subjects.snapshot.histories:
        return True
    signals = subjects.signals([key], [objective.quantile])
    signals = signals._replace(higher_is_better=objective.goal == "over")
    threshold = max(objective.threshold, MIN_VALUE)
    return lasting_breach(subjects.histograms([key]), signals, threshold, subjects.end)
