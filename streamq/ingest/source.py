"""The interface between a source of events, such as Kafka or standard input, and the monitor."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

from streamq.events import NO_EVENTS, Events
from streamq.ingest.decoded import Decoded, Rejections
from streamq.input_quality import InputQuality

SourcePosition = Any
"""Where a source resumes, as plain JSON that a checkpoint can store."""


@dataclass(frozen=True, slots=True)
class SourceBatch:
    """The result of one read from a source."""

    events: Events = NO_EVENTS
    rejected: Mapping[str, int] = field(default_factory=dict)
    notes: Mapping[str, int] = field(default_factory=dict)
    quality: InputQuality = field(default_factory=InputQuality)
    position: SourcePosition = None
    """Where to resume once this batch has been counted."""
    complete_as_of: float | None = None
    """A monotonic time. With this batch, everything written before that time has been read."""
    lag: int | None = None
    """The number of offsets that are still to be read."""
    failures: Events = NO_EVENTS
    """As in `Decoded`."""

    @property
    def rows(self) -> int:
        return len(self.events) + len(self.failures)

    @staticmethod
    def of(decoded: Decoded) -> "SourceBatch":
        rejected = decoded.rejections.counts()
        return SourceBatch(
            decoded.events, rejected, decoded.notes, decoded.quality, failures=decoded.failures
        )

    @staticmethod
    def concat(batches: Sequence["SourceBatch"]) -> "SourceBatch":
        """Merge one or more consecutive batches. The result has the position of the last."""
        rejected: Counter[str] = Counter()
        notes: Counter[str] = Counter()
        for batch in batches:
            rejected.update(batch.rejected)
            notes.update(batch.notes)
        return replace(
            batches[-1],
            events=Events.concat([batch.events for batch in batches]),
            failures=Events.concat([batch.failures for batch in batches]),
            rejected=rejected,
            notes=notes,
            quality=InputQuality.concat(batch.quality for batch in batches),
        )


class EventSource(Protocol):
    def start(self, position: SourcePosition) -> SourcePosition:
        """Resume from a batch's position, or start afresh if None. Return the actual position."""

    def read(self) -> SourceBatch | None:
        """Return the next batch, or None at the end of the input.

        The batch is empty if nothing arrives within a fraction of a second.
        """


def first_row_per_reason(rejections: Rejections) -> list[tuple[str, int]]:
    """Return each reason with the first row that was rejected for it."""
    reasons = rejections.reasons
    return [(reason, int(rejections.rows[reasons.index(reason)])) for reason in set(reasons)]
