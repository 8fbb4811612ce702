"""Adds a finite input, such as files, to a shard, with the code that a running monitor uses."""

import logging
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from streamq.config import Config
from streamq.events import Events
from streamq.ingest.decoded import Decoded
from streamq.ingest.decoder import Decoder
from streamq.ingest.files import read_files
from streamq.ingest.reasons import NOTES, REASONS
from streamq.input_quality import InputQuality
from streamq.state.shard import BATCH_ROWS, Shard
from streamq.state.snapshot import Snapshot

_LINES_SHOWN = 5

_log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class Aggregated:
    """A shard that holds all of an input."""

    shard: Shard
    now: float
    """The time of the newest event, at which any rolling windows end."""

    def snapshot(self) -> Snapshot:
        return self.shard.snapshot(self.now)


def now_ms() -> int:
    return int(time.time() * 1000)


def aggregate_files(
    paths: Sequence[str], config: Config, progress: Callable[[int], None] = lambda _: None
) -> Aggregated:
    """The files' events, with each user's counts in fine bins, for methods that resample users."""
    arrival = now_ms()
    batches = decode_files(paths, config, arrival, progress)
    return aggregate(batches, config, arrival, fine_bins=True)


def decode_files(
    paths: Sequence[str],
    config: Config,
    arrival_ms: int,
    progress: Callable[[int], None],
    *,
    rolling: bool = False,
) -> Iterator[Decoded]:
    """The files' batches. At the end it logs what was rejected, with line numbers.

    With `rolling`, the input needs times that can fill the rolling windows that `config` names.
    """
    if not rolling:
        config = config.model_copy(update={"windows": ()})
    counts: Counter[tuple[str, str]] = Counter()
    lines: dict[tuple[str, str], list[int]] = defaultdict(list)
    notes: Counter[str] = Counter()
    for name, decoded in read_files(paths, Decoder(config), arrival_ms, progress):
        rejections = decoded.rejections
        for reason, rejected in rejections.counts().items():
            if counts[name, reason] < _LINES_SHOWN:
                room = _LINES_SHOWN - counts[name, reason]
                lines[name, reason] += rejections.first_rows(reason, room)
            counts[name, reason] += rejected
        notes.update(decoded.notes)
        yield decoded
    for (name, reason), rejected in counts.items():
        where = ", ".join(map(str, lines[name, reason])) + (", ..." * (rejected > _LINES_SHOWN))
        where = f"line{'s' * (rejected > 1)} {where}"
        _log.warning(
            "%s: %s rejected as %s (%s). %s", name, f"{rejected:,}", reason, where, REASONS[reason]
        )
    for note, times in (+notes).items():
        _log.info("%s (%s): %s", note, f"{times:,}", NOTES[note])


def aggregate(
    batches: Iterable[Decoded], config: Config, arrival_ms: int, *, fine_bins: bool = False
) -> Aggregated:
    """Keeps only the window `all` unless the config names others. Seeded, so it is repeatable.

    `fine_bins` is as in `Shard`.
    """
    if "windows" not in config.model_fields_set:
        config = config.model_copy(update={"windows": ()})
    shard = Shard(config, np.random.default_rng(0), fine_bins=fine_bins, history=False)
    newest = -1

    def add(gathered: list[Decoded]) -> None:
        nonlocal newest
        for decoded in gathered:
            shard.record_rejections(decoded.rejections.counts(), decoded.notes)
            # An event that was given its arrival time says nothing of when the input ends.
            for times in (decoded.events.time, decoded.failures.time):
                newest = int(times.max(where=times != arrival_ms, initial=newest))
        parts = [decoded.events for decoded in gathered]
        failures = Events.concat([decoded.failures for decoded in gathered])
        quality = InputQuality.concat(decoded.quality for decoded in gathered)
        shard.record_quality(quality, max(newest, 0) / 1000)
        gathered.clear()
        shard.add_batches(parts, max(newest, 0) / 1000, by_series)
        if len(failures):
            shard.add_failures(failures, max(newest, 0) / 1000)
        shard.enforce_memory_budget(config.memory_budget)

    # `counter` adds while this thread decodes. It hands work to `by_series`, so it must end first.
    with ThreadPoolExecutor(2, "series") as by_series, ThreadPoolExecutor(1, "count") as counter:
        counting = counter.submit(add, [])
        # Rolling windows about double the temporary memory that a row takes.
        for gathered in _gathered(batches, BATCH_ROWS // 2 if config.windows else BATCH_ROWS):
            counting.result()
            counting = counter.submit(add, gathered)
        counting.result()
    return Aggregated(shard, (arrival_ms if newest < 0 else newest) / 1000)


def _gathered(batches: Iterable[Decoded], full_rows: int) -> Iterator[list[Decoded]]:
    """The first lists are shorter, so that counting starts soon after decoding."""
    waiting: list[Decoded] = []
    rows, wanted = 0, full_rows // 16
    for decoded in batches:
        waiting.append(decoded)
        rows += decoded.rows + len(decoded.rejections)
        if rows >= wanted:
            yield waiting
            waiting, rows, wanted = [], 0, min(2 * wanted, full_rows)
    yield waiting
