"""Splits decoded batches by series, for the analyses that need raw events and not summaries."""

from collections import Counter
from collections.abc import Iterable, Iterator

from streamq.config import Config
from streamq.errors import ConfigError
from streamq.events import Events, SeriesKey
from streamq.ingest.decoded import Decoded


def by_series(
    batches: Iterable[Decoded], config: Config, rejected: Counter[str]
) -> Iterator[tuple[SeriesKey, Events]]:
    """Yield each batch's events one series at a time, and add its rejections to `rejected`."""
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
