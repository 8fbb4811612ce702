"""What a source of events hands to the monitor."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

from streamq.events import NO_EVENTS, Events
from streamq.ingest.decoded import Rejections

SourcePosition = Any
"""Where a source resumes, as plain JSON that a checkpoint can store."""


@dataclass(frozen=True, slots=True)
class SourceBatch:
    events: Events = NO_EVENTS
    rejected: Mapping[str, int] = field(default_factory=dict)
    notes: Mapping[str, int] = field(default_factory=dict)
    position: SourcePosition = None
    """Where to go on from once this batch is counted."""
    complete_as_of: float | None = None
    """With this batch, all that was written before this monotonic time has been read."""
    lag: int | None = None
    """The offsets that are still to be read."""

    @staticmethod
    def concat(batches: Sequence["SourceBatch"]) -> "SourceBatch":
        """One or more consecutive batches as one."""
        rejected: Counter[str] = Counter()
        notes: Counter[str] = Counter()
        for batch in batches:
            rejected.update(batch.rejected)
            notes.update(batch.notes)
        events = Events.concat([batch.events for batch in batches])
        return replace(batches[-1], events=events, rejected=rejected, notes=notes)


class EventSource(Protocol):
    def start(self, position: SourcePosition) -> SourcePosition:
        """Go on from a batch's position, or begin if it is None. Returns where that is."""

    def read(self) -> SourceBatch | None:
        """The next batch, empty if none comes in a fraction of a second; None at the end."""


def first_of_each(rejections: Rejections) -> list[tuple[str, int]]:
    """Each reason, with the first row that was rejected for it."""
    reasons = rejections.reasons
    return [(reason, int(rejections.rows[reasons.index(reason)])) for reason in set(reasons)]
