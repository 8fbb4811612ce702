"""A shard: every series of a set of users, and the count of what was accepted and rejected."""

import logging
from collections import Counter, defaultdict
from collections.abc import Mapping

import numpy as np

from streamq._kernels.constants import MAX_COUNT
from streamq.config import Config
from streamq.events import Events, SeriesKey
from streamq.sketch.cells import Cells
from streamq.state.chunk import GROUPS
from streamq.state.counting import Share, count_shares
from streamq.state.crossovers import Arms
from streamq.state.saved_state import SavedSeries, SavedShard
from streamq.state.series import Series
from streamq.state.series_limit import SeriesLimit
from streamq.state.snapshot import Snapshot
from streamq.state.sorting import arrange
from streamq.state.window_spans import WindowSpans

BATCH_ROWS = 2_000_000
"""`add_batches` rewrites each user that it touches, so callers gather about this many rows."""

_MAX_EVENTS = MAX_COUNT // 2  # Only pre-aggregated events can come near it.

_log = logging.getLogger(__name__)


class Shard:
    """Not thread-safe; its snapshots and records are immutable. Times are epoch seconds."""

    def __init__(self, config: Config, rng: np.random.Generator) -> None:
        self._config = config
        self._rng = rng
        self._limit = SeriesLimit(config.max_series)
        self._spans = WindowSpans.at(0, config)
        self._series: dict[SeriesKey, Series] = {}
        self._arms: dict[tuple[str, str], Arms] = defaultdict(Arms)
        self._recorded: set[SeriesKey] = set()
        self._over_budget = False
        self._accepted = 0
        self._rejected: Counter[str] = Counter()
        self._notes: Counter[str] = Counter()

    def add(self, events: Events, now: float) -> None:
        self.add_batches([events], now)

    def add_batches(self, parts: list[Events], now: float) -> None:
        """Add all of `parts`, emptying the list so that their memory is free for the counting."""
        self.advance(now)
        parts[:] = filter(len, self._admitted(parts))
        if not parts:
            return
        events, arranged = arrange(parts, self._spans)
        parts.clear()
        shares, overall = [], []
        for rows in arranged:
            series = self._series.get(rows.key) or self._create(rows.key)
            series.last_seen = now
            shares.append(Share(series, self._arms_of(rows.key), rows))
            if not rows.key.segment:
                overall.append(series)
        before = sum(series.events for series in overall)
        count_shares(events, shares, self._config, self._rng)
        self._accepted += sum(series.events for series in overall) - before

    def record_rejections(self, rejected: Mapping[str, int], notes: Mapping[str, int]) -> None:
        """Keep the decoder's counts with the state, so that they too survive a restart."""
        self._rejected.update(rejected)
        self._notes.update(notes)

    def snapshot(self, now: float) -> Snapshot:
        self.advance(now)
        independent = self._config.no_user
        return Snapshot(
            now=now,
            series={key: series.views() for key, series in self._series.items()},
            overlaps={m: None if independent else arms.overlap() for m, arms in self._arms.items()},
            accepted=self._accepted,
            rejected=dict(self._rejected),
            notes=dict(self._notes),
        )

    def cells(self, key: SeriesKey) -> Cells:
        """The per-user histograms of a series, over the window `all`."""
        return self._series[key].total.histograms.cells()

    @property
    def nbytes(self) -> int:
        return sum(series.nbytes for series in self._series.values())

    def last_seen(self) -> dict[SeriesKey, float]:
        return {key: series.last_seen for key, series in self._series.items()}

    def expire(self, now: float, last_seen_elsewhere: Mapping[SeriesKey, float]) -> None:
        """Drop the series that have been idle past the retention, here and in any other shard."""
        for key, last_seen in self.last_seen().items():
            if now - max(last_seen, last_seen_elsewhere.get(key, 0)) <= self._config.retention:
                continue
            series = self._series.pop(key)
            _log.info("Dropped %s: it has been idle past the retention.", key)
            if not key.segment:
                arms = self._arms[key.experiment, key.metric]
                arms.leave(series)
                if not arms:
                    del self._arms[key.experiment, key.metric]

    def enforce_memory_budget(self, budget: float) -> None:
        """Fold the largest series until the state fits in `budget` bytes, or none would shrink."""
        excess = self.nbytes - budget
        if excess <= 0:
            return
        for key, series in sorted(self._series.items(), key=lambda item: -item[1].nbytes):
            if excess > 0 and series.total.histograms.summary.users > 2 * GROUPS:
                excess -= series.nbytes
                series.fold()
                excess += series.nbytes
                _log.warning(
                    "The state passed memory_budget, so the users of %s were folded into %d "
                    "groups. Its intervals still hold; its user count is now an estimate, and the "
                    "sample ratio check stops.",
                    key,
                    GROUPS,
                )
        if excess > 0 and not self._over_budget:
            _log.warning(
                "The state is over memory_budget, and folding users cannot shrink it further. "
                "Shorten the windows, use fewer series or coarser bins, or raise the budget."
            )
        self._over_budget = excess > 0

    @property
    def changed(self) -> bool:
        """Whether any series differs from the last record."""
        series = self._series
        return self._recorded != series.keys() or any(one.changed for one in series.values())

    def save(self, *, full: bool) -> SavedShard:
        """Everything, or what changed since the last record."""
        dropped = () if full else self._recorded - self._series.keys()
        records: dict[SeriesKey, SavedSeries | None] = dict.fromkeys(dropped)
        due = {key: series for key, series in self._series.items() if full or series.changed}
        records |= zip(due, Series.record_each(list(due.values()), full=full), strict=True)
        self._recorded = set(self._series)
        return SavedShard(records, self._accepted, dict(self._rejected), dict(self._notes))

    def restore(self, record: SavedShard, now: float) -> None:
        """Fill a new shard from a whole record."""
        self.advance(now)
        for key, stored in record.series.items():
            if stored:
                series = self._create(key)
                for cells in series.restore(stored):
                    Arms.add_each([(self._arms_of(key), series, cells)])
        self._recorded = set(self._series)
        self._accepted = record.accepted
        self.record_rejections(record.rejected, record.notes)

    def advance(self, now: float) -> None:
        """Move the rolling windows. `add_batches` and `snapshot` do so too."""
        if (spans := WindowSpans.at(now, self._config)) != self._spans:
            self._spans = spans
            Series.advance_each(self._series.values(), spans)

    def _admitted(self, parts: list[Events]) -> list[Events]:
        """The parts as they are, unless some of their rows might have to be refused."""
        keys = set(self._series).union(*{id(part.keys): part.keys for part in parts}.values())
        if len(keys) <= self._config.max_series and all(part.binned is None for part in parts):
            return parts
        events, new, rejected, notes = self._limit.admit(Events.concat(parts), self._series)
        self.record_rejections(rejected, notes)
        for key in new:
            self._create(key)
        return [self._without_overflow(events)]

    def _without_overflow(self, events: Events) -> Events:
        """Reject the pre-aggregated rows of any series that they would take past its most."""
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

    def _create(self, key: SeriesKey) -> Series:
        series = self._series[key] = Series(self._config, self._rng, self._spans)
        if not key.segment:
            self._arms[key.experiment, key.metric].join(series)
        return series

    def _arms_of(self, key: SeriesKey) -> Arms | None:
        return None if key.segment else self._arms[key.experiment, key.metric]
