"""Writes a shard's checkpoints to disk in the background."""

import logging
import time
from concurrent.futures import Future, ThreadPoolExecutor

from streamq.state.checkpoint.chain import Checkpoint
from streamq.state.checkpoint.directory import StateDirectory
from streamq.state.checkpoint.frames import Json
from streamq.state.shard import Shard

_log = logging.getLogger(__name__)


class CheckpointWriter:
    def __init__(self, directory: StateDirectory, identity: Json, interval: float) -> None:
        self.directory = directory
        self.identity = identity
        self._interval = interval
        self._due = time.monotonic() + interval
        self._writer = ThreadPoolExecutor(1, "checkpoint")
        self._writing: Future[None] | None = None
        self._saved_position: Json = None
        self.saved_time: float | None = None
        self.failures = 0

    @property
    def due(self) -> bool:
        """A slow disk makes checkpoints rarer; it never makes anything wait."""
        return time.monotonic() >= self._due and (not self._writing or self._writing.done())

    def save(self, shard: Shard, position: Json, now: float) -> None:
        """Start to write the shard, which must reflect exactly the events before `position`."""
        self.wait()
        self._due = time.monotonic() + self._interval
        if position == self._saved_position and not shard.changed:
            self.saved_time = now
            return
        full = self.directory.chain.needs_full
        checkpoint = Checkpoint(full, shard.save(full=full), position, self.identity, now)
        self._writing = self._writer.submit(self._write, checkpoint)

    def wait(self) -> None:
        if self._writing:
            self._writing.result()

    def close(self) -> None:
        self._writer.shutdown()

    def _write(self, checkpoint: Checkpoint) -> None:
        try:
            self.directory.save(checkpoint)
        except OSError as error:
            self._saved_position = None
            self.failures += 1
            _log.error(
                "Cannot write a checkpoint in %s: %s. Still serving; a restart would read again "
                "from the last one.",
                self.directory.path,
                error.strerror,
            )
        else:
            self._saved_position, self.saved_time = checkpoint.position, checkpoint.time
