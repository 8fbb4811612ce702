"""Runs a pipeline's loops on their own threads, and publishes a report at every interval."""

import logging
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Protocol

from streamq.config import Config
from streamq.errors import Stopped
from streamq.report.publication import MonitorHealth, Publication
from streamq.report.reporter import Reporter
from streamq.state.checkpoint.frames import Json
from streamq.state.snapshot import Snapshot
from streamq.throttled_log import ThrottledLog


class Pipeline(Protocol):
    """Reads a source and keeps the state: one process, or one replica of a cluster."""

    def steps(self) -> Sequence[Callable[[], None]]:
        """Each is called over and over on a thread of its own, and must return promptly."""

    def work(self, until: float) -> None:
        """Do the work between two reports. Return at this monotonic time, or on a stop."""

    def snapshot(self, now: float) -> tuple[Snapshot, MonitorHealth]:
        """Bring the state up to date with all that was read, and return what a report needs."""

    def recall(self) -> Json:
        """A reporter's memory from before a restart or from another replica, or None."""

    def remember(self, memory: Json) -> None:
        """Keep this reporter's memory with the state."""

    def finish(self) -> None:
        """Save what was read. Called after a clean stop only, once the steps have ended."""


def run_monitor(
    pipeline: Pipeline,
    config: Config,
    publish: Callable[[Publication], None],
    stop: threading.Event,
    clock: Callable[[], float] = time.time,
    reporter: Reporter | None = None,
) -> None:
    """Return once `stop` is set. A failure on any thread stops them all, and is raised here."""
    failures: list[Exception] = []
    reporter, log = reporter or Reporter(config), ThrottledLog(logging.getLogger(__name__))

    def repeat(step: Callable[[], None]) -> None:
        try:
            with suppress(Stopped):
                while not stop.is_set():
                    step()
        except Exception as error:
            failures.append(error)
        finally:
            stop.set()

    def refresh() -> None:
        began, now = time.monotonic(), clock()
        snapshot, health = pipeline.snapshot(now)
        try:
            reporter.recall(pipeline.recall() or {})
        except ValueError as error:
            log.warning(None, "Ignored the stored alerts and decisions: %s.", error)
        report = reporter.report(snapshot)
        pipeline.remember(reporter.memory)
        publish(Publication(report, snapshot, health, now, time.monotonic() - began))

    def cycle() -> None:
        due = time.monotonic() + config.interval
        refresh()
        pipeline.work(due)

    threads = [threading.Thread(target=repeat, args=[step]) for step in (*pipeline.steps(), cycle)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    if failures:
        raise failures[0]
    pipeline.finish()
    refresh()
