"""What every text format provides."""

from typing import Protocol

import numpy as np

from streamq.ingest.records import Records
from streamq.ingest.text_column import TextColumn


class Format(Protocol):
    by_line: bool
    """Whether reading can start afresh at any line. If so, `read` is given whole lines."""

    def read(self, block: bytes, line: int, final: bool) -> tuple[Records, int]:
        """The complete records of `block`, which starts on `line`, and the bytes that they took."""


def split_lines(block: bytes) -> TextColumn:
    """The lines of `block`. The last is what follows the last newline, and may be empty."""
    data = np.frombuffer(bytearray(block) + b"\n", np.uint8)
    end = np.flatnonzero(data == 10)
    return TextColumn(data, np.append(0, end[:-1] + 1), end)
