"""The result of decoding a batch: its events, its rejections and its notes."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields

from streamq.errors import StreamqError
from streamq.events import NO_EVENTS, Events
from streamq.ingest.rejections import Rejections
from streamq.input_quality import InputQuality


class TemporaryError(StreamqError):
    """The batch may be valid, but it cannot be decoded now. The caller should retry it later."""


@dataclass(frozen=True, slots=True)
class Decoded:
    """A decoded batch.

    Every record produced events or failures, was rejected, or is counted in `notes["filtered"]`.
    """

    events: Events
    rejections: Rejections = field(default_factory=Rejections)
    notes: Mapping[str, int] = field(default_factory=dict)
    """How often each note applies, keyed by the names in `NOTES`."""
    quality: InputQuality = field(default_factory=InputQuality)
    hint: str | None = None
    """If no record has the user field or a value field, a message that lists the fields found."""
    failures: Events = NO_EVENTS
    """The events that failed, which are not in `events`. Their values are zero."""

    @property
    def rows(self) -> int:
        return len(self.events) + len(self.failures)


def concat_decoded(parts: Sequence[Decoded]) -> Decoded:
    """Join the one or more consecutive parts of a batch."""
    if len(parts) == 1:
        return parts[0]
    # Every other field is of a type that can join itself.
    joined = {
        name: type(getattr(parts[0], name)).concat([getattr(part, name) for part in parts])
        for name in {one.name for one in fields(Decoded)} - {"notes", "hint"}
    }
    notes = sum((Counter(part.notes) for part in parts), Counter[str]())
    hints = [part.hint for part in parts if part.hint and not joined["events"]]
    return Decoded(**joined, notes=dict(notes), hint=hints[0] if hints else None)
