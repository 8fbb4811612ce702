"""The monitor in one process: one thread polls into a queue, and another adds it to the shard."""

import logging
import math
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from streamq.config import Config
from streamq.ingest.source import EventSource, SourceBatch
from streamq.report.publication import MonitorHealth, incomplete_reason
from streamq.service.batch_queue import BatchQueue, move_to_shard
from streamq.state.checkpoint.chain import Checkpoint
from streamq.state.checkpoint.frames import Json, naming_damage
from streamq.state.checkpoint.identity import require_same_identity
from streamq.state.checkpoint.writer import CheckpointWriter
from streamq.state.shard import BATCH_ROWS, Shard
from streamq.state.snapshot import Snapshot

_TICK = 0.1

_log = logging.getLogger(__name__)


class SingleProcessPipeline:
    """The shard and the source position change together, so a checkpoint has each event once."""

    def __init__(
        self,
        config: Config,
        source: EventSource,
        checkpoints: CheckpointWriter | None,
        stop: threading.Event,
        rng: np.random.Generator,
        clock: Callable[[], float] = time.time,
    ) -> None:
        self._config = config
        self._source = source
        self._checkpoints = checkpoints
        self._stop = stop
        self._clock = clock
        self._queue = BatchQueue()
        self._add_seconds = 0.0
        self._shard = Shard(config, rng)
        restored = checkpoints and self._restore(checkpoints, rng)
        self._restored_memory = self._shard.memory
        position = source.start(restored.position if restored else None)
        # The position and lag of the last batch that was added to the shard.
        self._progress = SourceBatch(position=position)
        if checkpoints and not restored:
            # Save the starting offsets, or a restart at the latest ones would skip events.
            self._save_now()

    def steps(self) -> Sequence[Callable[[], None]]:
        return [self._poll]

    def work(self, until: float) -> None:
        while not self._stop.is_set():
            if self._checkpoints and self._checkpoints.due:
                self._checkpoints.save(self._shard, self._progress.position, self._clock())
            if (left := until - time.monotonic()) <= 0:
                return
            self._shard.advance(self._clock())  # So that a refresh seldom has panes to move.
            if self._queue.wait_for_rows(self._batch_rows(left), min(left, _TICK)):
                self._add_queued(self._clock())

    def snapshot(self, now: float) -> tuple[Snapshot, MonitorHealth]:
        began = time.monotonic()
        self._add_queued(now)
        as_of = self._progress.complete_as_of
        lag = None if as_of is None else max(began - as_of, 0)
        incomplete = incomplete_reason(lag, self._config.max_lag)
        if not incomplete:  # After a long stop, an idle series may just not have been read yet.
            self._shard.expire(now, {})
        snapshot = replace(self._shard.snapshot(now), incomplete=incomplete)
        health = MonitorHealth(self._shard.nbytes, self._progress.lag, lag)
        if checkpoints := self._checkpoints:
            health = replace(
                health,
                checkpoint_time=checkpoints.saved_time,
                checkpoint_failures=checkpoints.failures,
                damaged_checkpoints=checkpoints.directory.damaged,
            )
        return snapshot, health

    def recall(self) -> Json:
        memory, self._restored_memory = self._restored_memory, None
        return memory

    def remember(self, memory: Json) -> None:
        self._shard.memory = memory

    def finish(self) -> None:
        self._save_now()

    def _save_now(self) -> None:
        if self._checkpoints:
            self._add_queued(now := self._clock())
            self._checkpoints.save(self._shard, self._progress.position, now)
            self._checkpoints.wait()

    def _restore(
        self, checkpoints: CheckpointWriter, rng: np.random.Generator
    ) -> Checkpoint | None:
        checkpoint, path = checkpoints.directory.load(rng), checkpoints.directory.path
        if not checkpoint or (
            checkpoint.identity != checkpoints.identity and not checkpoint.state.accepted
        ):
            # If nothing was accepted, there is no state to protect from a change of settings.
            checkpoints.directory.chain.abandon()
            return None
        advice = "pass another --group or --state-dir, or delete it to start afresh"
        require_same_identity(checkpoint.identity, checkpoints.identity, str(path), advice)
        with naming_damage(f"the state in {path}", "Delete it to start afresh"):
            checkpoint.restore(self._shard, self._config, self._clock())
        checkpoints.saved_time = checkpoint.time
        _log.info("Restored %s events from %s.", f"{checkpoint.state.accepted:,}", path)
        return checkpoint

    def _poll(self) -> None:
        if self._queue.wait_for_room(_TICK):
            if (batch := self._source.read()) is not None:
                self._queue.put(batch)
            else:
                self._stop.set()

    def _batch_rows(self, until_report: float) -> float:
        """How many rows to gather before adding them, when a report is due in so many seconds.

        Large batches are the cheapest, but a report has to wait while the last one is added. So
        smaller ones are added in the last second, or in the last fifth of a short interval. Nothing
        is added if it would make the report late, judging by how long the last batch took.
        """
        spare = until_report - self._add_seconds
        if spare < 0:
            return math.inf
        return BATCH_ROWS / 4 if spare < min(self._config.interval / 5, 1) else BATCH_ROWS

    def _add_queued(self, now: float) -> None:
        began = time.monotonic()
        if batches := self._queue.take():
            self._progress = move_to_shard(batches, self._shard, now)
            self._shard.enforce_memory_budget(self._config.memory_budget)
            self._add_seconds = time.monotonic() - began
