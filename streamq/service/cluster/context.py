"""Holds the settings and clients that the parts of a replica share."""

import threading
from collections.abc import Callable
from dataclasses import dataclass

from streamq.config import Config
from streamq.kafka.clients import Clients
from streamq.kafka.partition_reader import PartitionReader
from streamq.kafka.watermarks import WatermarkPoller
from streamq.service.cluster.topics import INTERNAL_READER_OVERRIDES, Topics


@dataclass(frozen=True, slots=True)
class ReplicaContext:
    """What the shuffler, the shard worker and the aggregator all need."""

    config: Config
    clients: Clients
    topics: Topics
    internal_poller: WatermarkPoller
    """Polls the internal topics. Their end offsets include the messages of open transactions."""
    shards: int
    stop: threading.Event
    clock: Callable[[], float]

    def new_reader(self) -> PartitionReader:
        """Create a reader of the internal topics, which sees only committed messages."""
        return PartitionReader(self.clients, self.internal_poller, INTERNAL_READER_OVERRIDES)

    @property
    def window_settings(self) -> list[str]:
        """The configured windows and baseline. Summaries can be merged only if these match."""
        return [*self.config.windows, self.config.baseline]
