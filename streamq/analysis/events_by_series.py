"""Decoded events for the analyses that need more than a shard keeps."""

from collections import Counter
from collections.abc import Iterable, Iterator

from streamq.config import Config
from streamq.errors import ConfigError
from streamq.events import Events, SeriesKey
from streamq.ingest.decoded import Decoded


def by_series(
    batches: Iterable[Decoded], config: Config, rejected: Counter[str]
) -> Iterator[tuple[SeriesKey, Events]]:
    """Each batch's events, a series at a time. Rejections are added to `rejected` on the way."""
    seen: set[SeriesKey] = set()
    for decoded in batches:
        rejected.update(decoded.rejections.counts())
        batch = decoded.events
        for index, events in batch.split(batch.series, len(batch.keys)):
            seen.add(batch.keys[index])
            if len(seen) > config.max_series:
                raise ConfigError(
                    f"the input has over {config.max_series:,} series. "
                    "Use labels with fewer values, or raise max_series."
                )
            yield batch.keys[index], events
