"""The interface that every text format implements."""

from typing import Protocol

import numpy as np

from streamq.ingest.records import Records
from streamq.ingest.text_column import TextColumn


class TextFormat(Protocol):
    line_based: bool
    """Whether parsing can restart at any line. If so, `read` is given only complete lines."""

    def read(self, block: bytes, line: int, final: bool) -> tuple[Records, int]:
        """Return the complete records in `block`, and the number of bytes consumed.

        `line` is the line number at which `block` starts, and `final` says whether it is the last.
        """


def split_lines(block: bytes) -> TextColumn:
    """Split `block` into lines. The last is whatever follows the last newline, and may be empty."""
    data = np.frombuffer(bytearray().join([block, b"\n"]), np.uint8)
    end = np.flatnonzero(data == 10)
    return TextColumn(data, np.append(0, end[:-1] + 1), end)
