"""One process, one shard: the poll fills an inbox, and the periodic task empties it."""

import logging
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from streamq.config import Config
from streamq.ingest.source import EventSource, SourceBatch
from streamq.report.publication import MonitorHealth, lateness
from streamq.service.batch_queue import BatchQueue, move_to_shard
from streamq.state.checkpoint.chain import Checkpoint
from streamq.state.checkpoint.identity import require_same_identity
from streamq.state.checkpoint.writer import CheckpointWriter
from streamq.state.shard import Shard
from streamq.state.snapshot import Snapshot

_TICK = 0.1

_log = logging.getLogger(__name__)


class SingleProcessPipeline:
    """State and position only ever change together, so any checkpoint counts each event once."""

    def __init__(
        self,
        config: Config,
        source: EventSource,
        saver: CheckpointWriter | None,
        stop: threading.Event,
        rng: np.random.Generator,
        clock: Callable[[], float] = time.time,
    ) -> None:
        self._config = config
        self._source = source
        self._saver = saver
        self._stop = stop
        self._clock = clock
        self._inbox = BatchQueue()
        self._count_seconds = 0.0
        self._shard = Shard(config, rng)
        restored = saver and self._restore(saver, rng)
        position = source.start(restored.position if restored else None)
        self._counted = SourceBatch(
            position=position
        )  # The last batch counted, without its events.
        if saver and not restored:
            self.finish()  # A start at the latest offsets must not move when it is repeated.

    def steps(self) -> Sequence[Callable[[], None]]:
        return [self._poll]

    def work(self, until: float) -> None:
        while not self._stop.is_set():
            if self._saver and self._saver.due:
                self._saver.save(self._shard, self._counted.position, self._clock())
            if (left := until - time.monotonic()) <= 0:
                return
            self._shard.advance(self._clock())  # So that a refresh seldom has panes to move.
            # A count that would hold up the report is left to it, unless the poll has to wait.
            if self._inbox.wait_for_rows(min(left, _TICK), until_full=left < self._count_seconds):
                self._count(self._clock())

    def snapshot(self, now: float) -> tuple[Snapshot, MonitorHealth]:
        began = time.monotonic()
        self._count(now)
        as_of = self._counted.complete_as_of
        lag = None if as_of is None else max(began - as_of, 0)
        incomplete = lateness(lag, self._config.max_lag)
        if not incomplete:  # After a long stop, an idle series may just not have been read yet.
            self._shard.expire(now, {})
        snapshot = replace(self._shard.snapshot(now), incomplete=incomplete)
        health = MonitorHealth(self._shard.nbytes, self._counted.lag, lag)
        if saver := self._saver:
            health = replace(
                health,
                checkpoint_time=saver.saved_time,
                checkpoint_failures=saver.failures,
                damaged_checkpoints=saver.directory.damaged,
            )
        return snapshot, health

    def finish(self) -> None:
        if self._saver:
            self._count(now := self._clock())
            self._saver.save(self._shard, self._counted.position, now)
            self._saver.wait()

    def _restore(self, saver: CheckpointWriter, rng: np.random.Generator) -> Checkpoint | None:
        checkpoint, path = saver.directory.load(rng), saver.directory.path
        if not checkpoint or (
            checkpoint.identity != saver.identity and not checkpoint.state.accepted
        ):
            # Settings under which nothing was accepted were a mistake, and leave nothing to guard.
            saver.directory.chain.abandon()
            return None
        way_out = "pass another --group or --state-dir, or delete it to start afresh"
        require_same_identity(checkpoint.identity, saver.identity, str(path), way_out)
        self._shard.restore(checkpoint.state, self._clock())
        saver.saved_time = checkpoint.time
        _log.info("Restored %s events from %s.", f"{checkpoint.state.accepted:,}", path)
        return checkpoint

    def _poll(self) -> None:
        if self._inbox.wait_for_room(_TICK):
            if batch := self._source.read():
                self._inbox.put(batch)
            else:
                self._stop.set()

    def _count(self, now: float) -> None:
        began = time.monotonic()
        if batches := self._inbox.take():
            self._counted = move_to_shard(batches, self._shard, now)
            self._shard.enforce_memory_budget(self._config.memory_budget)
            self._count_seconds = time.monotonic() - began
