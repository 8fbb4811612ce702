"""The result of decoding a batch: its events, its rejections and its notes."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from streamq._kernels.constants import RejectCodes
from streamq.arrays import Ints
from streamq.errors import StreamqError
from streamq.events import NO_EVENTS, Events
from streamq.ingest.reasons import CODE
from streamq.input_quality import InputQuality

_REASON_OF = np.array(["", *CODE], dtype=object)


class TemporaryError(StreamqError):
    """The batch may be valid, but it cannot be decoded now. The caller should retry it later."""


@dataclass(frozen=True, slots=True)
class Rejections:
    """The rejections in input order. A message with several events may appear several times."""

    rows: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    """The message's index in its batch, or the line number in a file."""
    reasons: Sequence[str] = ()

    @staticmethod
    def of(rows: Ints, reject_codes: RejectCodes) -> "Rejections":
        """Sort the rejections by row, and turn their reject codes into reason names."""
        order = np.argsort(rows, kind="stable")
        return Rejections(rows[order], tuple(_REASON_OF[reject_codes[order]].tolist()))

    def __len__(self) -> int:
        return len(self.rows)

    def counts(self) -> dict[str, int]:
        """Return the number of rejections for each reason."""
        return dict(Counter(self.reasons))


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
    """The events that failed, which are not in `events`. Each row is one, and its value is zero."""

    @property
    def rows(self) -> int:
        return len(self.events) + len(self.failures)
