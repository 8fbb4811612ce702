"""Tells a lasting breach of an objective from a blip that is still in its window."""

from streamq.config.state import PANE_SECONDS, panes_in
from streamq.report.incidents.subjects import Subjects
from streamq.report.model import Objective, series_of
from streamq.sketch.bins import MIN_VALUE
from streamq.stats.slowdowns import lasting_breach


def is_lasting(subjects: Subjects, objective: Objective, seconds: float) -> bool:
    """The objective has been breached in some window for `seconds`.

    A series with no history, as just after an upgrade, goes by that alone. So does one whose values
    the history cannot tell from the threshold, once a blip would have left the shortest window.
    """
    if (key := series_of(objective)) not in subjects.snapshot.histories:
        return True
    signals = subjects.signals([key], [objective.quantile])
    signals = signals._replace(higher_is_better=objective.goal == "over")
    threshold = max(objective.threshold, MIN_VALUE)
    outlasts = seconds > (min(map(panes_in, subjects.config.windows), default=0) + 2) * PANE_SECONDS
    history = subjects.histograms([key])
    return lasting_breach(history, signals, threshold, subjects.end, lenient=outlasts)
