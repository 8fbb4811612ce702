"""Says when an improvement may be requests that fail fast, which no setting tells from the rest."""

from collections.abc import Iterable

from streamq.config import Config
from streamq.report.model import Baseline, Comparison

_LARGE_LIFT = 0.1


def unseen_failures_note(changes: Iterable[Comparison | Baseline], config: Config) -> str | None:
    """The note to show beside `changes`, if one is a large improvement and `failure` is not set."""
    lifts = (change.lift for change in changes if change.verdict == "improvement")
    if config.failure or not any(lift is None or abs(lift) >= _LARGE_LIFT for lift in lifts):
        return None
    return (
        "No failure condition is set, so requests that fail fast would look like this improvement. "
        "Set one, as in --failure 'status>=500'."
    )
