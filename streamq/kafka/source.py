"""Supplies a single process with the events from every partition of the input topics."""

import threading
from dataclasses import replace

from streamq.config import Config
from streamq.ingest.source import SourceBatch, SourcePosition
from streamq.kafka.clients import Clients
from streamq.kafka.consumer import EventConsumer
from streamq.kafka.group_offsets import GroupOffsets
from streamq.kafka.lag import LagTracker, lag
from streamq.kafka.positions import read_positions, write_positions


class KafkaSource:
    """An `EventSource` whose batches carry their Kafka positions and the consumer lag."""

    def __init__(self, config: Config, stop: threading.Event) -> None:
        clients = Clients(config)
        self.group = clients.group
        self._consumer = EventConsumer(config, clients, stop)
        self._lag_tracker = LagTracker()
        self._group_offsets = GroupOffsets(clients)
        self.cluster_id = self._consumer.watermark_poller.cluster_id

    def start(self, position: SourcePosition) -> SourcePosition:
        self._consumer.start(read_positions(position))
        return write_positions(self._consumer.positions)

    def read(self) -> SourceBatch:
        watermarks = self._consumer.watermark_poller.latest
        batch = self._consumer.read()
        positions = self._consumer.positions
        self._lag_tracker.record_ends(watermarks.requested_at, watermarks.ends)
        self._group_offsets.commit_if_due(positions)
        return replace(
            batch,
            position=write_positions(positions),
            complete_as_of=self._lag_tracker.caught_up_as_of(positions),
            lag=lag(positions, watermarks.ends),
        )

    def close(self) -> None:
        self._group_offsets.close(self._consumer.positions)
        self._consumer.close()
