"""What decoding yields: the events, and an account of everything that did not become one."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from streamq._kernels.constants import RejectCodes
from streamq.arrays import Ints
from streamq.errors import StreamqError
from streamq.events import Events
from streamq.ingest.reasons import CODE

_REASON_OF = np.array(["", *CODE], dtype=object)


class TemporaryError(StreamqError):
    """The batch cannot be decoded now, through no fault of its own. Try it again later."""


@dataclass(frozen=True, slots=True)
class Rejections:
    """What was refused, in order. A message that holds several events may appear several times."""

    rows: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    """The message's index in its batch, or the line number in a file."""
    reasons: Sequence[str] = ()

    @staticmethod
    def of(rows: Ints, faults: RejectCodes) -> "Rejections":
        order = np.argsort(rows, kind="stable")
        return Rejections(rows[order], tuple(_REASON_OF[faults[order]].tolist()))

    def __len__(self) -> int:
        return len(self.rows)

    def counts(self) -> dict[str, int]:
        return dict(Counter(self.reasons))


@dataclass(frozen=True, slots=True)
class Decoded:
    """One batch. Each record gave events, was rejected, or is counted in `notes["filtered"]`."""

    events: Events
    rejections: Rejections = field(default_factory=Rejections)
    notes: Mapping[str, int] = field(default_factory=dict)
    """Counts, under the names in `NOTES`."""
    hint: str | None = None
    """Set when no record has the user or value field: a sentence that lists the fields found."""
