"""The hand-over from the poll to the periodic task."""

import threading
from dataclasses import replace

from streamq.events import NO_EVENTS
from streamq.ingest.source import SourceBatch
from streamq.state.shard import BATCH_ROWS, Shard

_MAX_ROWS = 3 * BATCH_ROWS
_ROWS_PER_SERIES = 4000  # Counting a series at all costs about as much as this many rows.


class BatchQueue:
    """Lets the poll run ahead during a refresh, up to a bound on memory."""

    def __init__(self) -> None:
        self._batches: list[SourceBatch] = []
        self._rows = 0
        self._plenty = BATCH_ROWS
        self._changed = threading.Condition()

    def wait_for_room(self, timeout: float) -> bool:
        with self._changed:
            return self._changed.wait_for(lambda: self._rows < _MAX_ROWS, timeout)

    def wait_for_rows(self, timeout: float, *, until_full: bool) -> bool:
        """Until there are enough to be worth counting, or else as many as it can hold."""
        wanted = _MAX_ROWS if until_full else self._plenty
        with self._changed:
            return self._changed.wait_for(lambda: self._rows >= wanted, timeout)

    def put(self, batch: SourceBatch) -> None:
        with self._changed:
            self._batches.append(batch)
            self._rows += len(batch.events)
            if self._rows >= self._plenty:
                self._changed.notify_all()

    def take(self) -> list[SourceBatch]:
        with self._changed:
            batches, self._batches, self._rows = self._batches, [], 0
            self._changed.notify_all()
        if batches:
            series = max(len(batch.events.keys) for batch in batches)
            self._plenty = min(BATCH_ROWS + _ROWS_PER_SERIES * series, _MAX_ROWS)
        return batches


def move_to_shard(batches: list[SourceBatch], shard: Shard, now: float) -> SourceBatch:
    """Move one or more batches out of the list and into the shard. Returns the last one's place."""
    parts = [batch.events for batch in batches]
    last = replace(batches[-1], events=NO_EVENTS, rejected={}, notes={})
    for rejected, notes in [(batch.rejected, batch.notes) for batch in batches]:
        shard.record_rejections(rejected, notes)
    batches.clear()  # With that, only `parts` holds the events, and the shard can free them.
    shard.add_batches(parts, now)
    return last
