"""What a source of events hands to the monitor."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol

from streamq.events import NO_EVENTS, Events
from streamq.ingest.decoded import Rejections
from streamq.state.shard import Shard
from streamq.store.frames import Json


@dataclass(frozen=True, slots=True)
class Batch:
    events: Events = NO_EVENTS
    rejected: Mapping[str, int] = field(default_factory=dict)
    notes: Mapping[str, int] = field(default_factory=dict)
    position: Json = None
    """Where to go on from once this batch is counted."""
    whole_as_of: float | None = None
    """With this batch, all that was written before this monotonic time has been read."""
    lag: int | None = None
    """The offsets that are still to be read."""

    @staticmethod
    def concat(batches: Sequence["Batch"]) -> "Batch":
        """One or more consecutive batches as one."""
        rejected: Counter[str] = Counter()
        notes: Counter[str] = Counter()
        for batch in batches:
            rejected.update(batch.rejected)
            notes.update(batch.notes)
        events = Events.concat([batch.events for batch in batches])
        return replace(batches[-1], events=events, rejected=rejected, notes=notes)


def count_batches(batches: list[Batch], shard: Shard, now: float) -> Batch:
    """Move one or more batches out of the list and into the shard. Returns the last one's place."""
    parts = [batch.events for batch in batches]
    last = replace(batches[-1], events=NO_EVENTS, rejected={}, notes={})
    for rejected, notes in [(batch.rejected, batch.notes) for batch in batches]:
        shard.count(rejected, notes)
    batches.clear()  # With that, only `parts` holds the events, and the shard can free them.
    shard.drain(parts, now)
    return last


class Source(Protocol):
    def start(self, position: Json) -> Json:
        """Go on from a batch's position, or begin if it is None. Returns where that is."""

    def read(self) -> Batch | None:
        """The next batch, empty if none comes in a fraction of a second; None at the end."""


def first_of_each(rejections: Rejections) -> list[tuple[str, int]]:
    """Each reason, with the first row that was rejected for it."""
    reasons = rejections.reasons
    return [(reason, int(rejections.rows[reasons.index(reason)])) for reason in set(reasons)]
