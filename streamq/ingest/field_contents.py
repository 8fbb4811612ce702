"""Judges from the sampled text of a field which setting it may serve."""

import re
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from streamq.arrays import Floats
from streamq.config.input import InputConfig
from streamq.ingest.hdr_encoding import PREFIXES
from streamq.ingest.numbers import read_numbers
from streamq.ingest.text_column import MISSING, TextColumn
from streamq.ingest.times import read_times

CONTROL_LABELS = ("control", "ctrl", "baseline", "stable", "primary", "original", "off", "old", "a")
"""What a control arm is usually called, from the surest name to the weakest."""

_OTHER_ARM_LABELS = ("canary", "treatment", "candidate")
_ENOUGH_RECORDS = 20
"""With fewer records than this, the number of distinct values says little."""
_YEAR_1995_MS, _YEAR_2100_MS = 788_918_400_000, 4_102_444_800_000
_DATE = re.compile(
    r"(\d\d?([-/. ])(\d\d?|[a-z]{3,9})\2(\d\d){1,2}|\d{4}([-/.])\d\d?\5\d\d?"
    r"|[a-z]{3,9} \d\d?,? \d{4})([ T:,].*)?",
    re.I,
)


class FieldContents:
    """What the sampled text of one field looks like."""

    def __init__(self, texts: Sequence[str], config: InputConfig) -> None:
        self._config = config
        self.filled = [text for text in map(str.strip, texts) if text not in MISSING]
        self.distinct = set(self.filled)

    def fits(self, setting: str, name_rank: int) -> bool:
        """Whether the field could serve `setting`. A weaker name needs more evidence."""
        if not self.filled:
            return False
        count = len(self.distinct)
        match setting:
            case "user":
                # An input that is sorted by user may start with many records of one.
                may_be_one = not name_rank or len(self.filled) < _ENOUGH_RECORDS
                fewest = 10 if name_rank >= 4 else 1 if may_be_one else 2
                return self.are_ids() and count >= fewest and (name_rank < 4 or self.repeat())
            case "value":
                return self.are_measurements(sure_name=name_rank <= 1)
            case "time":
                return self.are_times()
            case "arm":
                named = any(
                    label.lower() in (*CONTROL_LABELS, *_OTHER_ARM_LABELS)
                    for label in self.distinct
                )
                by_rank = (True, named or (2 <= count <= 3 and self.repeat()), named and count > 1)
                return self._are_labels(12) and by_rank[name_rank]
            case "experiment":
                return self._are_labels(100) and not self._are_booleans()
            case "metric":
                are_words = not len(self._numbers) and not self._are_booleans()
                return self._are_labels(100) and are_words and (not name_rank or self.repeat())
        return True

    def repeat(self) -> bool:
        """Whether values recur, as those of a user do and those of a request's id do not."""
        return len(self.distinct) <= 0.9 * len(self.filled)

    def are_ids(self) -> bool:
        """Whether the values are short text or whole numbers, and not flags or dates."""
        fractions = any(re.fullmatch(r"-?\d+[.,]\d*[1-9]\d*", text) for text in self.distinct)
        return self._are_short() and not (fractions or self._are_booleans() or self._are_dates())

    def are_measurements(self, *, sure_name: bool = False) -> bool:
        """Whether most values would be accepted. Unless `sure_name`, times do not count."""
        if all(text[:8].encode(errors="replace").startswith(PREFIXES) for text in self.filled):
            return bool(self.filled)
        usable = (self._numbers >= 0).sum() / len(self.filled)
        if sure_name:
            return bool(usable >= 0.5)
        return bool(usable >= 0.8) and not (
            self.are_times() or self._are_clock_times() or self._are_booleans()
        )

    def are_times(self) -> bool:
        """Whether nearly all the values are dates, or epoch times of this era."""
        times = read_times(self._column, self._config.time_format)
        recent = ((times > _YEAR_1995_MS) & (times < _YEAR_2100_MS)).sum()
        return bool(self.filled) and (recent >= 0.9 * len(times) or self._are_dates())

    def _are_dates(self) -> bool:
        return sum(bool(_DATE.fullmatch(text)) for text in self.filled) >= 0.9 * len(self.filled)

    def _are_clock_times(self) -> bool:
        """Whether the values are times of day such as 1745, whose last two digits stay under 60."""
        numbers = np.unique(self._numbers)
        valid = (numbers % 1 == 0) & (numbers % 100 < 60) & (numbers <= 2400)
        return len(numbers) >= _ENOUGH_RECORDS and numbers[-1] > 500 and bool(valid.all())

    def _are_labels(self, most: int) -> bool:
        recur = len(self.filled) < _ENOUGH_RECORDS or 2 * len(self.distinct) <= len(self.filled)
        return self._are_short() and recur and len(self.distinct) <= most

    def _are_short(self) -> bool:
        """Whether no value is long text, or a JSON list or object."""
        return not any(
            len(text) > 200 or re.match(r'\[[]["{]|\{[}"]|\[[\d., ]+\]$', text)
            for text in self.distinct
        )

    def _are_booleans(self) -> bool:
        return {text.lower() for text in self.distinct} <= {"true", "false", "yes", "no"}

    @cached_property
    def _column(self) -> TextColumn:
        return TextColumn.of([text.encode(errors="replace") for text in self.filled])

    @cached_property
    def _numbers(self) -> Floats:
        """The finite numbers, read with the decimal mark that gives more of them."""
        data, start, end = self._column.data, self._column.start, self._column.end
        readings = [read_numbers(TextColumn(data, start, end, None, mark))[0] for mark in ".,"]
        return max((numbers[np.isfinite(numbers)] for numbers in readings), key=len)
