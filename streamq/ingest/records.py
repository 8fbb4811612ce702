"""`Records`: what the reader of every format returns, and `interpret.py` turns into events."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from streamq._kernels.constants import RejectCodes
from streamq.arrays import Floats, Ints
from streamq.ingest.field_sample import FieldSample
from streamq.ingest.pieces import PIECE_RECORDS
from streamq.ingest.text_column import Column, take_rows


@dataclass(frozen=True, slots=True)
class Records:
    """The configured fields of a batch of records, extracted but not yet interpreted."""

    columns: Mapping[str, Column]
    """The columns by configured field name. A field that no record has is left out."""
    rows: Ints
    """Where each record came from: a message's index, or a line number."""
    reject_codes: RejectCodes
    sample_fields: Callable[[], FieldSample]
    """Samples all the fields that the input has, for advice. It is slow."""
    notes: Mapping[str, int] = field(default_factory=dict)
    divisors: Floats | None = None
    """For each record, the factor by which its histogram's values were scaled up to integers."""

    def __len__(self) -> int:
        return len(self.rows)

    def pieces(self) -> "list[Records]":
        """Split the records of long lists, which a single line or message may hold."""
        if len(self) <= PIECE_RECORDS or len(self) <= self.rows[-1] - self.rows[0] + 1:
            return [self]
        starts = range(0, len(self), PIECE_RECORDS)
        return [self.part(start, start + PIECE_RECORDS) for start in starts]

    def part(self, start: int, stop: int) -> "Records":
        """Return the records from `start` up to `stop`. Only the first part keeps the notes."""
        rows = slice(start, stop)
        columns = {name: take_rows(column, rows) for name, column in self.columns.items()}
        divisors = None if self.divisors is None else self.divisors[rows]
        notes = {} if start else self.notes
        return Records(
            columns,
            self.rows[rows],
            self.reject_codes[rows],
            self.sample_fields,
            notes,
            divisors,
        )
