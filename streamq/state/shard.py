"""A shard: every series of a set of users, and the counts of accepted and rejected events."""

import logging
import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any

import numpy as np

from streamq._kernels.constants import MAX_COUNT
from streamq.arrays import Bools
from streamq.batching import in_batches
from streamq.config import Config
from streamq.config.state import PANE_SECONDS
from streamq.events import NO_ARM, Events, Origin, SeriesKey
from streamq.input_quality import InputQuality
from streamq.sketch.cells import Cells
from streamq.sketch.groups import GROUPS
from streamq.state.chunks import failure_chunks, reduce_to_chunks
from streamq.state.crossovers import CrossoverCounter
from streamq.state.memory_budget import shrink_to_budget
from streamq.state.quality_log import QualityLog
from streamq.state.rolling import RollingWindows
from streamq.state.saved_state import SavedSeries, SavedShard
from streamq.state.series import Series
from streamq.state.series_limit import SeriesLimit
from streamq.state.snapshot import Snapshot
from streamq.state.sorting import SeriesRows, SortedEvents, sort_by_series_and_pane
from streamq.state.timeline_rows import histories_of, timelines_of
from streamq.state.warm_up import HostWarmUp
from streamq.state.window_spans import WindowSpans

BATCH_ROWS = 2_000_000
"""`add_batches` rewrites each user that it touches, so callers gather about this many rows."""

_ROWS_AT_ONCE = 2**20  # Keeps temporary arrays small enough for their memory to be reused.
_MAX_EVENTS = MAX_COUNT // 2  # In one series. Only pre-aggregated events can come near it.

_log = logging.getLogger(__name__)


class Shard:
    """Not thread-safe. What `snapshot` and `save` return is immutable. Times are epoch seconds."""

    def __init__(
        self,
        config: Config,
        rng: np.random.Generator,
        *,
        groups: int = GROUPS,
        fine_bins: bool = False,
        history: bool = True,
    ) -> None:
        """`groups` is how many a heavy pane folds its users into.

        With `fine_bins`, users' counts never move to coarse bins, so that `cells` can give them.
        Only a monitor reads the series' `history`.
        """
        self._keeps_history = history
        self._groups = groups
        self._fine_bins = fine_bins
        self._config = config
        self._rng = rng
        self._limit = SeriesLimit(config.max_series)
        self._spans = WindowSpans.at(0, config)
        self._series: dict[SeriesKey, Series] = {}
        self._crossovers: dict[tuple[str, str], CrossoverCounter] = defaultdict(CrossoverCounter)
        self._saved_keys: set[SeriesKey] = set()
        self._over_budget = False
        self._accepted = 0
        self._rejected: Counter[str] = Counter()
        self._notes: Counter[str] = Counter()
        self._quality = QualityLog()
        self._warm_up = HostWarmUp(config.warm_up)
        self.memory: Any = None
        """What the reports remember, as JSON. The shard only stores it."""
        self._saved_memory: Any = None

    def add(self, events: Events, now: float) -> None:
        self.add_batches([events], now)

    def add_batches(
        self, batches: list[Events], now: float, threads: Executor | None = None
    ) -> None:
        """Count the events. It empties `batches`, so that their memory is freed along the way.

        With `threads`, large series are counted side by side, unless they depend on each other:
        rolling windows share a generator, and a running count of crossovers reads every arm. The
        reservoirs then draw other rows, but the same ones whatever the number of threads.
        """
        self._add(batches, now, threads, failed=False)

    def add_failures(self, failures: Events, now: float) -> None:
        """Count failed events, whose values are ignored."""
        self._add([failures], now, None, failed=True)

    def _add(
        self, batches: list[Events], now: float, threads: Executor | None, *, failed: bool
    ) -> None:
        # 1. Move the rolling windows up to the present.
        self.advance(now)

        # 2. Reject the rows that would pass a limit.
        batches[:] = filter(len, self._within_limits(batches))
        if not batches:
            return
        self._accepted += sum(one.overall_count() for one in batches)

        # 3. Sort the rows, so that each series, window and pane is a contiguous slice.
        events, origins, slices = sort_by_series_and_pane(batches, self._spans)
        batches.clear()
        judged = self._warm_up.judged(origins, events.origin, events.time)
        series = [self._series.get(rows.key) or self._create(rows.key) for rows in slices]

        # 4. Count a few series at a time.
        def count(some: Sequence[SeriesRows], rng: np.random.Generator) -> None:
            own = slice(some[0].first_row, some[-1].all[1])
            moved = [one.moved(own.start) for one in some]
            warm = None if judged is None else judged[own]
            self._count(events.take(own), moved, origins, warm, rng, now, failed=failed)

        parts = list(in_batches(slices, [rows.size for rows in slices], _ROWS_AT_ONCE))
        counters = self._crossovers.values()
        if threads and not self._spans.windows and not any(one.counting for one in counters):
            list(threads.map(count, parts, [self._rng, *self._rng.spawn(len(parts) - 1)]))
        else:
            for some in parts:
                count(some, self._rng)

        # 5. Move the series that have grown large to coarse bins, a few at a time. The allowance
        # must outpace the traffic, or those that wait would grow faster than others are moved.
        self._coarsen(series, max(BATCH_ROWS, 2 * len(events.time)))

    def _count(
        self,
        rows: SortedEvents,
        slices: Sequence[SeriesRows],
        origins: Sequence[Origin],
        judged: Bools | None,
        rng: np.random.Generator,
        now: float,
        *,
        failed: bool,
    ) -> None:
        """Add the sorted rows of some series. The arguments are as in `timelines_of`."""
        series = [self._series[one.key] for one in slices]

        # 1. Reduce each slice to chunks, which hold its counts and its rows to sample.
        config, bins = self._config, None
        if failed:
            chunks = failure_chunks(rows, slices, self._spans)
        else:
            bins, coarse = config.layout.index(rows.value), [one.all.coarse for one in series]
            chunks = reduce_to_chunks(rows, bins, slices, coarse, self._spans, config, rng)
        new = dict(zip(series, chunks, strict=True))
        timed = [one for one in slices if self._keeps_timeline(one.key)]
        timelines = timelines_of(rows, bins, timed, origins, judged, config)
        histories = {}
        if self._keeps_history:
            counted = histories_of(rows, slices, judged, failed=failed)
            histories = dict(zip(series, counted, strict=True))

        # 2. Count the users who join a second arm. This must see the arms before they change.
        counters = {self._crossovers[one.key[:2]] for one in slices if self._is_arm(one.key)}
        CrossoverCounter.count(counters, {one: new[one].all.cells.users for one in new})

        # 3. Add the chunks to the windows and panes, and extend the timelines and histories.
        timeline_of = {self._series[s.key]: t for s, t in zip(timed, timelines, strict=True)}
        Series.add(new, timeline_of, histories, now)

    def record_rejections(self, rejected: Mapping[str, int], notes: Mapping[str, int]) -> None:
        """Keep the decoder's counts with the state, so that they too survive a restart."""
        self._rejected.update(rejected)
        self._notes.update(notes)

    def record_quality(self, quality: InputQuality, now: float) -> None:
        self.advance(now)
        self._quality.add(quality, self._spans, now)

    def advance(self, now: float) -> None:
        """Move the rolling windows so that they end at `now`."""
        if (spans := WindowSpans.at(now, self._config)) != self._spans:
            self._spans = spans
            RollingWindows.advance([series.rolling for series in self._series.values()], spans)
            self._quality.advance(spans)

    def snapshot(self, now: float) -> Snapshot:
        self.advance(now)
        return Snapshot(
            now=now,
            series={key: series.snapshot() for key, series in self._series.items()},
            overlaps={
                metric: None if self._config.no_user else counter.overlap()
                for metric, counter in self._crossovers.items()
            },
            accepted=self._accepted,
            rejected=dict(self._rejected),
            notes=dict(self._notes),
            quality=self._quality.snapshot(self._spans),
            timelines={key: one.timeline for key, one in self._series.items() if one.timeline},
            histories={key: one.history for key, one in self._series.items() if one.history.sets},
        )

    def cells(self, key: SeriesKey) -> Cells:
        """The per-user histograms of a series, over the window `all`. It needs `fine_bins`."""
        assert not self._series[key].all.coarse
        return self._series[key].all.histograms.cells()

    @property
    def nbytes(self) -> int:
        return sum(series.nbytes for series in self._series.values())

    def last_seen(self) -> dict[SeriesKey, float]:
        return {key: series.last_seen for key, series in self._series.items()}

    def expire(self, now: float, last_seen_elsewhere: Mapping[SeriesKey, float]) -> None:
        """Drop the series that have been idle past the retention, here and in every other shard."""
        last_seen = dict(last_seen_elsewhere)
        for key, series in self._series.items():
            last_seen[key] = max(series.last_seen, last_seen.get(key, 0))
        before = now - self._config.retention
        self._quality.expire(before, last_seen)
        self._warm_up.expire(before)
        for key in [key for key in self._series if last_seen[key] < before]:
            series = self._series.pop(key)
            _log.info("Dropped %s: it has been idle past the retention.", key)
            if self._is_arm(key):
                counter = self._crossovers[key.experiment, key.metric]
                counter.remove(series)
                if not counter.arms:
                    del self._crossovers[key.experiment, key.metric]

    def enforce_memory_budget(self, budget: float) -> None:
        """Fold the largest series until the state fits in `budget` bytes, or none would shrink."""
        over = shrink_to_budget(self._series, budget)
        if over and not self._over_budget:
            _log.warning(
                "The state is over memory_budget, and folding users cannot shrink it further. "
                "Shorten the windows, use fewer series or coarser bins, or raise the budget."
            )
        self._over_budget = over

    @property
    def changed(self) -> bool:
        """Whether any series, or the memory, differs from what `save` last returned."""
        return (
            self._saved_keys != self._series.keys()
            or self.memory != self._saved_memory
            or any(one.changed for one in self._series.values())
        )

    def save(self, *, full: bool) -> SavedShard:
        """The full state, or what changed since the last call."""
        dropped = () if full else self._saved_keys - self._series.keys()
        saved: dict[SeriesKey, SavedSeries | None] = dict.fromkeys(dropped)
        due = {key: series for key, series in self._series.items() if full or series.changed}
        saved |= zip(due, Series.save(list(due.values()), full=full), strict=True)
        self._saved_keys, self._saved_memory = set(self._series), self.memory
        counts = self._accepted, dict(self._rejected), dict(self._notes)
        return SavedShard(saved, *counts, self._quality.save(), self._warm_up.seen, self.memory)

    def restore(self, saved: SavedShard, now: float) -> None:
        """Fill a new shard from a full saved state."""
        self.advance(now)
        stored = {key: series for key, series in saved.series.items() if series}
        # One minute for all series, so that the arms' undated events are compared with each other.
        minutes = [
            n for one in stored.values() for n in (*one.panes, one.last_seen // PANE_SECONDS)
        ]
        undated = max(int(min(minutes, default=0)) - 1, 0)
        for key, series in stored.items():
            self._create(key).restore(series, undated if self._keeps_timeline(key) else None)
        self._coarsen(self._series.values(), math.inf)
        self._saved_keys = set(self._series)
        self._accepted, self._warm_up.seen = saved.accepted, saved.hosts
        self.memory = self._saved_memory = saved.memory
        self.record_rejections(saved.rejected, saved.notes)
        self.record_quality(saved.quality, now)

    def _within_limits(self, batches: list[Events]) -> list[Events]:
        """The rows that fit `max_series` and `_MAX_EVENTS`. The rest are counted as rejected."""
        keys = set(self._series).union(*{id(one.keys): one.keys for one in batches}.values())
        if len(keys) <= self._config.max_series and all(one.binned is None for one in batches):
            return batches
        events, new, rejected, notes = self._limit.admit(Events.concat(batches), self._series)
        self.record_rejections(rejected, notes)
        for key in new:
            self._create(key)
        return [self._without_overflow(events)]

    def _without_overflow(self, events: Events) -> Events:
        """Reject a series' pre-aggregated rows if they would take it past `_MAX_EVENTS`."""
        if events.binned is None:
            return events
        kept, sizes = np.ones(len(events), np.bool_), np.bincount(events.series, events.binned)
        for index in np.flatnonzero(sizes).tolist():
            key = events.keys[index]
            if self._series[key].events + sizes[index] > _MAX_EVENTS:
                refused = (events.series == index) & (events.binned > 0)
                kept &= ~refused
                if not key.segment:
                    self._rejected["histogram_too_large"] += int(events.binned[refused].sum())
        return events if kept.all() else events.take(kept)

    def _coarsen(self, candidates: Iterable[Series], max_events: float) -> None:
        """Stop after about `max_events`, so that a thousand like series do not delay one report."""
        for series in () if self._fine_bins else candidates:
            if max_events > 0 and series.should_coarsen:
                series.coarsen()
                max_events -= series.events

    def _keeps_timeline(self, key: SeriesKey) -> bool:
        """Comparisons and failure rates read one, as does the search for an incident's cause."""
        config = self._config
        has_origins = bool(config.host or config.build) and not key.segment
        return bool(config.failure) or self._is_arm(key.overall) or has_origins

    def _is_arm(self, key: SeriesKey) -> bool:
        """Whether it is the overall series of an arm. Having had no arm is not a crossover."""
        return not key.segment and (
            key.arm != NO_ARM or self._config.control_of(key.experiment) == NO_ARM
        )

    def _create(self, key: SeriesKey) -> Series:
        series = self._series[key] = Series(self._config, self._rng, self._spans, self._groups)
        if self._is_arm(key):
            self._crossovers[key.experiment, key.metric].arms.append(series)
        return series
