"""What all the parts of a replica share."""

import threading
from collections.abc import Callable
from dataclasses import dataclass

from streamq.config import Config
from streamq.kafka.clients import Clients
from streamq.kafka.partition_reader import PartitionReader
from streamq.kafka.watermarks import WatermarkPoller
from streamq.service.cluster.topics import INTERNAL_READER, Topics


@dataclass(frozen=True, slots=True)
class ReplicaContext:
    config: Config
    clients: Clients
    topics: Topics
    internal: WatermarkPoller
    """Watches the internal topics, whose ends it takes to be past any open transaction."""
    shards: int
    stop: threading.Event
    clock: Callable[[], float]

    def reader(self) -> PartitionReader:
        return PartitionReader(self.clients, self.internal, INTERNAL_READER)

    @property
    def windows(self) -> list[str]:
        return [*self.config.windows, self.config.baseline]
