"""The queue of decoded batches between the polling thread and the shard."""

import threading
from dataclasses import replace

from streamq.events import NO_EVENTS, Events
from streamq.ingest.source import SourceBatch
from streamq.input_quality import InputQuality
from streamq.state.shard import BATCH_ROWS, Shard

_MAX_ROWS = 3 * BATCH_ROWS
_ROWS_PER_SERIES = 4000  # The fixed cost of updating a series is about that of this many rows.


class BatchQueue:
    """Lets the poll run ahead during a refresh, up to a bound on memory."""

    def __init__(self) -> None:
        self._batches: list[SourceBatch] = []
        self._rows = 0
        self._series = 0
        self._wanted_rows = _MAX_ROWS
        self._changed = threading.Condition()

    def wait_for_room(self, timeout: float) -> bool:
        with self._changed:
            return self._changed.wait_for(lambda: self._rows < _MAX_ROWS, timeout)

    def wait_for_rows(self, rows: float, timeout: float) -> bool:
        """Wait for a full queue, or for `rows` and enough more to repay each series' fixed cost."""
        with self._changed:
            self._wanted_rows = int(min(rows + _ROWS_PER_SERIES * self._series, _MAX_ROWS))
            return self._changed.wait_for(lambda: self._rows >= self._wanted_rows, timeout)

    def put(self, batch: SourceBatch) -> None:
        with self._changed:
            self._batches.append(batch)
            self._rows += batch.rows
            if self._rows >= self._wanted_rows:
                self._changed.notify_all()

    def take(self) -> list[SourceBatch]:
        with self._changed:
            batches, self._batches, self._rows = self._batches, [], 0
            self._changed.notify_all()
        if batches:
            self._series = max(len(batch.events.keys) for batch in batches)
        return batches


def move_to_shard(batches: list[SourceBatch], shard: Shard, now: float) -> SourceBatch:
    """Move one or more batches out of the list and into the shard.

    Returns the last batch without its events, for its position and lag.
    """
    events = [batch.events for batch in batches]
    failures = Events.concat([batch.failures for batch in batches])
    last = replace(
        batches[-1],
        events=NO_EVENTS,
        failures=NO_EVENTS,
        rejected={},
        notes={},
        quality=InputQuality(),
    )
    for rejected, notes in [(batch.rejected, batch.notes) for batch in batches]:
        shard.record_rejections(rejected, notes)
    shard.record_quality(InputQuality.concat(batch.quality for batch in batches), now)
    batches.clear()  # Now only `events` refers to the rows, so the shard can free them.
    shard.add_batches(events, now)
    if len(failures):
        shard.add_failures(failures, now)
    return last
