"""Puts a finite input in order of time, through temporary files, so that memory stays bounded."""

import logging
import tempfile
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from itertools import pairwise

import numpy as np

from streamq.analysis.event_spool import EventSpool
from streamq.config import Config
from streamq.config.state import PANE_MS
from streamq.errors import ConfigError, StreamqError
from streamq.events import NO_EVENTS, Events
from streamq.formatting import printable
from streamq.ingest.decoded import Decoded
from streamq.ingest.source import SourceBatch

_ROWS_AT_ONCE = 100_000
_MAX_SPANS = 1000
"""The spool's index cannot divide the times any finer."""

_log = logging.getLogger(__name__)


class SortedInput:
    """Takes all of an input with `add`, and then gives it back with `batches`."""

    def __init__(self, events: EventSpool, failures: EventSpool) -> None:
        self._events, self._failures = events, failures
        self._findings: list[tuple[int, SourceBatch]] = []
        """What each decoded batch had besides its rows, with the earliest time in the batch."""
        self.undated = 0
        """The events that were left out for having no time of their own."""

    @property
    def rows(self) -> int:
        return self._events.rows + self._failures.rows

    def add(self, batches: Iterable[Decoded], arrival_ms: int) -> None:
        """An event whose time is `arrival_ms` had none of its own, or one in the future."""
        earliest = 0
        for decoded in batches:
            events, failures = (
                self._dated(rows, arrival_ms) for rows in (decoded.events, decoded.failures)
            )
            times = [int(rows.time.min()) for rows in (events, failures) if len(rows)]
            times += [pane * PANE_MS for _, pane in decoded.quality.losses if pane]
            earliest = min(times, default=earliest)
            findings = replace(SourceBatch.of(decoded), events=NO_EVENTS, failures=NO_EVENTS)
            self._findings.append((earliest, findings))
            with _naming_disk_errors():
                self._events.add(events)
                self._failures.add(failures)
        with _naming_disk_errors():
            self._events.flush()
            self._failures.flush()

    def time_range(self) -> tuple[int, int]:
        """The first and last time in epoch milliseconds, apart from a few that are far off."""
        return max(self._events, self._failures, key=lambda spool: spool.rows).usual_time_range()

    def batches(self) -> Iterator[SourceBatch]:
        """Yield batches in order of time, though each is unsorted within."""
        findings = deque(sorted(self._findings, key=lambda pair: pair[0]))
        for start, stop in pairwise(sorted({*self._edges(), *(time for time, _ in findings)})):
            while findings and findings[0][0] <= start:
                yield findings.popleft()[1]
            parts = self._between(start, stop)
            if stop - start == 1:  # Any number of rows may have one time, and they need no order.
                yield from parts
            else:
                yield SourceBatch.concat([SourceBatch(), *parts])
        yield from (batch for _, batch in findings)

    def _between(self, start: int, stop: int) -> Iterator[SourceBatch]:
        yield from map(SourceBatch, self._events.between(start, stop))
        yield from (SourceBatch(failures=rows) for rows in self._failures.between(start, stop))

    def _edges(self) -> Iterator[int]:
        """Times that cover the rows and divide them evenly. A very common one gets its own span."""
        for spool in (self._events, self._failures):
            if spool.rows:
                spans = min(spool.rows // _ROWS_AT_ONCE + 1, _MAX_SPANS)
                times = spool.time_quantiles(np.linspace(0, 1, spans + 1).tolist())
                yield from times
                yield from (time + 1 for time, following in pairwise(times) if time == following)
                yield spool.time_range()[1] + 1

    def _dated(self, rows: Events, arrival_ms: int) -> Events:
        if (dated := rows.time != arrival_ms).all():
            return rows
        self.undated += rows.take(~dated).overall_count()
        return rows.take(dated)


@contextmanager
def sorted_input(
    batches: Iterable[Decoded], config: Config, arrival_ms: int
) -> Iterator[SortedInput]:
    """Read all of `batches`. Raises `StreamqError` if they have no event with a time."""
    with ExitStack() as stack:
        with _naming_disk_errors():
            files = [stack.enter_context(tempfile.TemporaryFile(prefix="streamq-")) for _ in "ab"]
        whole = SortedInput(*map(EventSpool, files))
        whole.add(batches, arrival_ms)
        field = printable(config.time)
        if whole.undated and not whole.rows:
            raise ConfigError(
                f'a replay needs times, and no event has a past one in "{field}". Name the field '
                "with --time, or use `streamq analyze`, which needs none."
            )
        if not whole.rows:
            raise StreamqError(
                "no events were accepted. `streamq check FILE` shows how it is read."
            )
        if whole.undated:
            _log.warning(
                'The replay leaves out %s of the events, whose time in "%s" is missing or in the '
                "future.",
                *(f"{whole.undated:,}", field),
            )
        yield whole


@contextmanager
def _naming_disk_errors() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise StreamqError(
            f"a replay cannot keep its temporary copy of the events: {error.strerror}. "
            "Set TMPDIR to a folder with room."
        ) from None
