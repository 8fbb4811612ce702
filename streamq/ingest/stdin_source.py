"""Standard input as a source. It has no offsets, so nothing is checkpointed."""

import logging
import time
from collections.abc import Callable
from dataclasses import replace
from typing import BinaryIO

from streamq.config import Config
from streamq.ingest.decoder import Decoder
from streamq.ingest.reasons import REASONS
from streamq.ingest.source import SourceBatch, SourcePosition, first_row_per_reason
from streamq.ingest.stream_reader import StreamReader
from streamq.throttled_log import ThrottledLog

_READ_TIMEOUT = 0.1


class StdinSource:
    """An `EventSource` that follows `stream`, and logs a sample of the lines it rejects."""

    def __init__(
        self, config: Config, stream: BinaryIO, clock: Callable[[], float] = time.time
    ) -> None:
        self._reader = StreamReader(stream, Decoder(config))
        self._clock = clock
        self._log = ThrottledLog(logging.getLogger(__name__))

    def start(self, position: SourcePosition) -> None:
        """Do nothing, because a stream cannot seek to a position."""

    def read(self) -> SourceBatch | None:
        if self._reader.ended:
            return None
        decoded = self._reader.read(_READ_TIMEOUT, int(self._clock() * 1000))
        if decoded is None:
            return SourceBatch(complete_as_of=time.monotonic())
        if decoded.hint:
            self._log.warning("hint", "%s", decoded.hint)
        for reason, line in first_row_per_reason(decoded.rejections):
            self._log.warning(reason, "Rejected line %d as %s: %s", line, reason, REASONS[reason])
        return replace(SourceBatch.of(decoded), complete_as_of=time.monotonic())
