"""Runs the monitor on the events' own clock, as fast as they can be counted."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from streamq.arrays import Ints
from streamq.config import Config
from streamq.config.state import PANE_MS, PANE_SECONDS, panes_in
from streamq.events import Events, SeriesKey
from streamq.ingest.source import SourceBatch
from streamq.input_quality import InputQuality
from streamq.report.alerts import TIMINGS
from streamq.report.model import Report
from streamq.report.publication import MonitorHealth, Publication
from streamq.report.reporter import Reporter
from streamq.service.batch_queue import move_to_shard
from streamq.state.shard import BATCH_ROWS, Shard

STEP_SECONDS = 30.0


def replay(
    batches: Iterable[SourceBatch], config: Config, step: float | None = None, first_look: float = 0
) -> Iterator[Publication]:
    """Yield the reports that a live monitor would have made. Seeded, so it is repeatable.

    There is a report at each multiple of `step`, of the events before that time, and a last one at
    the time of the newest event. A long stretch with no events gets reports only at its two ends.

    Args:
        batches: The events and failures, in order of time from batch to batch. A batch may be of
            any length, and unsorted within. An event that is out of order counts as arriving late.
        config: The settings. The statistics allow for a look every `interval` even if `step` is
            longer, so that they are as strict as a live monitor's.
        step: The seconds between reports. By default 30, or `interval` if that is longer.
        first_look: The events before these epoch seconds are counted with no reports.
    """
    step = step or max(STEP_SECONDS, config.interval)
    step_ms = max(round(1000 * step), 1)
    monitor = _Monitor(config.model_copy(update={"interval": min(config.interval, step)}))
    due = newest = -1
    for batch in batches:
        monitor.hold(batch)
        for start, last, part in _by_step(batch, step_ms, round(1000 * first_look)):
            while 0 <= due <= start:
                publication = monitor.publish(due)
                yield publication
                settled = due - newest > 1000 * _seconds_to_settle(publication.report, config)
                due = max(due + step_ms, start if settled else 0)
            due, newest = max(due, start + step_ms), max(newest, last)
            monitor.add(part, newest)
    if newest >= 0:
        yield monitor.publish(newest, final=True)


class _Monitor:
    """The shard and the reporter, and what waits to be added. Times are epoch milliseconds."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self._shard = Shard(config, np.random.default_rng(0))
        self._reporter = Reporter(config)
        self._queued: list[SourceBatch] = []
        self._queued_rows = 0
        self._held: list[SourceBatch] = []
        self._losses: Counter[tuple[SeriesKey, int]] = Counter()
        self._reported_at = 0

    def hold(self, batch: SourceBatch) -> None:
        """Keep what a batch has besides its rows, to be counted with the next rows.

        Its losses are dated only to the pane, so they are spread evenly over it.
        """
        self._losses.update(batch.quality.losses)
        quality = replace(batch.quality, losses={})
        self._held.append(SourceBatch(rejected=batch.rejected, notes=batch.notes, quality=quality))

    def add(self, batch: SourceBatch, now: int) -> None:
        self._queued += [*self._held, batch]
        self._held = []
        self._queued_rows += batch.rows
        if self._queued_rows >= BATCH_ROWS:
            self._add_queued(now)

    def publish(self, now: int, *, final: bool = False) -> Publication:
        if final:
            self._queued += self._held
        due = self._losses if final else self._losses_until(now)
        self._queued.append(SourceBatch(quality=InputQuality(dict(due))))
        self._losses, self._reported_at = self._losses - due, now
        self._add_queued(now)
        self._shard.expire(now / 1000, {})
        snapshot, health = self._shard.snapshot(now / 1000), MonitorHealth(self._shard.nbytes)
        return Publication(self._reporter.report(snapshot), snapshot, health, snapshot.now, 0.0)

    def _losses_until(self, now: int) -> Counter[tuple[SeriesKey, int]]:
        due: Counter[tuple[SeriesKey, int]] = Counter()
        for (key, pane), count in self._losses.items():
            start, end = max(pane * PANE_MS, self._reported_at), (pane + 1) * PANE_MS
            if now > pane * PANE_MS:
                due[key, pane] = count if now >= end else count * (now - start) // (end - start)
        return +due

    def _add_queued(self, now: int) -> None:
        if self._queued:
            self._queued_rows = 0
            move_to_shard(self._queued, self._shard, now / 1000)
            self._shard.enforce_memory_budget(self._config.memory_budget)


def _by_step(
    batch: SourceBatch, step_ms: int, first_ms: int
) -> Iterator[tuple[int, int, SourceBatch]]:
    """Yield the start of each step that has rows, the time of its last row, and its rows.

    The step that holds `first_ms` also gets the earlier rows.
    """
    times = np.concatenate([batch.events.time, batch.failures.time])
    starts = np.unique(np.maximum(times, first_ms) // step_ms) * step_ms
    parts = zip(_split(batch.events, starts), _split(batch.failures, starts), strict=True)
    for start, (events, failures) in zip(starts.tolist(), parts, strict=True):
        last = max(events.time.max(initial=0), failures.time.max(initial=0))
        yield start, int(last), SourceBatch(events, failures=failures)


def _split(events: Events, starts: Ints) -> Iterator[Events]:
    """Yield the rows before the second of `starts`, and then those from each up to the next."""
    order = np.argsort(events.time, kind="stable")
    edges = [0, *events.time[order].searchsorted(starts[1:]).tolist(), len(events)]
    return (events.take(order[a:b]) for a, b in pairwise(edges[: len(starts) + 1]))


def _seconds_to_settle(report: Report, config: Config) -> float:
    """For how long after the last event an alert could still start, end or be suppressed.

    That is until the windows that matter are empty, and an alert has then stopped firing.
    """
    long_windows_matter = report.objectives or any(one.ended is None for one in report.alerts)
    windows = config.windows if long_windows_matter else config.windows[:1]
    panes = max(map(panes_in, windows), default=0) + 2
    return panes * PANE_SECONDS + max(map(sum, TIMINGS.values()))
