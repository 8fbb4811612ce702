"""Splits a batch between the shards, so that reading its input again gives each the same share."""

import time
from collections import Counter
from collections.abc import Iterator, Sequence, Set
from dataclasses import replace

import numpy as np

from streamq.config import Config
from streamq.events import NO_EVENTS, Events, SeriesKey
from streamq.ingest.reasons import OFFSET_GAPS, SKIPPED_OFFSETS
from streamq.ingest.sample_weights import scrambled
from streamq.ingest.source import SourceBatch
from streamq.input_quality import InputQuality
from streamq.state.series_limit import SeriesLimit


class BatchSplitter:
    """Also applies `max_series`, since a series that only some shards accepted would be wrong."""

    def __init__(self, config: Config, shards: int) -> None:
        self._config = config
        self._shards = shards
        self._series_limit = SeriesLimit(config.max_series)
        self._recently_admitted: dict[SeriesKey, float] = {}

    def split(
        self, batch: SourceBatch, receivers: Sequence[int], known: Set[SeriesKey] = frozenset()
    ) -> Iterator[tuple[int, SourceBatch]]:
        """Yield the share of each shard in `receivers`. `known` has the cluster's series.

        The decoder's rejections, notes, losses and warnings go to shard 0. Gaps in the input go to
        the first receiver, because shard 0 may have read that part before it was gone.
        """
        allowed, all_allowed = self._admit_series(batch, known)
        events, failures = self._by_shard(batch.events), self._by_shard(batch.failures)
        gaps = {
            name: n for name, n in batch.notes.items() if name in (OFFSET_GAPS, SKIPPED_OFFSETS)
        }
        resolutions = InputQuality(resolutions=batch.quality.resolutions)
        for shard in receivers:
            notes = gaps if shard == receivers[0] else {}
            share = SourceBatch(notes=notes, quality=resolutions) if shard else batch
            share = replace(
                share, events=events.get(shard, NO_EVENTS), failures=failures.get(shard, NO_EVENTS)
            )
            yield shard, share if all_allowed else self._only_series(allowed, share)

    def _by_shard(self, events: Events) -> dict[int, Events]:
        if self._config.independent:
            keys = scrambled(events.value.view(np.uint64))
        elif self._config.no_user:
            # The sampled events' groups differ from one reading to the next.
            keys = np.zeros_like(events.user)
        else:
            keys = events.user
        return dict(events.split((keys % self._shards).astype(np.int64), self._shards))

    def _admit_series(
        self, batch: SourceBatch, known: Set[SeriesKey]
    ) -> tuple[Set[SeriesKey], bool]:
        """Return all the series that are allowed now, and whether the batch has only those."""
        # Remember the series that this replica admitted until the summaries have had time to
        # include them.
        now, max_age = time.monotonic(), self._config.max_lag + self._config.interval
        self._recently_admitted = {
            key: since for key, since in self._recently_admitted.items() if now - since < max_age
        }
        allowed, all_allowed = {*known, *self._recently_admitted}, True
        for rows in batch.events, batch.failures:
            admitted = self._series_limit.admit(rows, allowed)
            allowed.update(admitted.new)
            self._recently_admitted |= dict.fromkeys(admitted.new, now)
            all_allowed &= len(admitted.events) == len(rows)
        return allowed, all_allowed

    def _only_series(self, allowed: Set[SeriesKey], share: SourceBatch) -> SourceBatch:
        """Each shard counts its own refused rows, since another reading may admit them."""
        events = self._series_limit.admit(share.events, allowed)
        failures = self._series_limit.admit(share.failures, allowed)
        return replace(
            share,
            events=events.events,
            failures=failures.events,
            rejected=events.rejected + failures.rejected + Counter(share.rejected),
            notes=events.notes + failures.notes + Counter(share.notes),
        )
