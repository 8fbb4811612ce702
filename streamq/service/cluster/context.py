"""Holds the settings and clients that the parts of a replica share."""

import threading
from collections.abc import Callable, Container, Iterator
from contextlib import closing
from dataclasses import dataclass

from confluent_kafka import Message

from streamq.config import Config
from streamq.errors import Stopped
from streamq.kafka.clients import Clients
from streamq.kafka.lag import lag
from streamq.kafka.partition_reader import PartitionReader
from streamq.kafka.positions import Partition, Positions
from streamq.kafka.watermarks import WatermarkPoller
from streamq.service.cluster.topics import INTERNAL_READER_OVERRIDES, Topics


@dataclass(frozen=True, slots=True)
class ReplicaContext:
    """What the shuffler, the shard worker and the aggregator all need."""

    config: Config
    clients: Clients
    topics: Topics
    internal_poller: WatermarkPoller
    """Polls the internal topics."""
    shards: int
    stop: threading.Event
    clock: Callable[[], float]

    def new_reader(self) -> PartitionReader:
        """Create a reader of the internal topics, which sees only committed messages."""
        return PartitionReader(self.clients, self.internal_poller, INTERNAL_READER_OVERRIDES)

    def read_up_to(self, ends: Positions) -> Iterator[list[Message]]:
        """Yield batches from the start of these partitions, at least up to `ends`.

        Raises `Stopped` on a stop.
        """
        return self._read(ends, lambda: ends)

    def read_to_the_end(self, partition: Partition) -> Iterator[list[Message]]:
        """Yield batches from the partition's start, up to its end as last polled.

        That end moves during a long read. So if compaction removes a message before it is read,
        the message that replaced it is read too.
        """
        return self._read(
            [partition], lambda: {partition: self.internal_poller.latest.ends[partition]}
        )

    def _read(
        self, partitions: Container[Partition], ends: Callable[[], Positions]
    ) -> Iterator[list[Message]]:
        if not lag({}, ends()):
            return
        with closing(self.new_reader()) as reader:
            reader.start({}, partitions)
            while lag(reader.positions, ends()):
                if self.stop.is_set():
                    raise Stopped
                yield reader.read(100, 0.05)

    @property
    def window_settings(self) -> list[str]:
        """The configured windows and baseline. Summaries can be merged only if these match."""
        return [*self.config.windows, self.config.baseline]
