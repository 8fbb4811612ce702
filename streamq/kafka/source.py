"""The source of a single process: every partition of the input topics."""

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
    def __init__(self, config: Config, stop: threading.Event) -> None:
        clients = Clients(config)
        self.group = clients.group
        self._intake = EventConsumer(config, clients, stop)
        self._progress = LagTracker()
        self._offsets = GroupOffsets(clients)
        self.cluster_id = self._intake.surveyor.cluster_id

    def start(self, position: SourcePosition) -> SourcePosition:
        self._intake.start(read_positions(position))
        return write_positions(self._intake.places)

    def read(self) -> SourceBatch:
        survey = self._intake.surveyor.latest
        batch = self._intake.read()
        places = self._intake.places
        self._progress.mark(survey.time, survey.ends)
        self._offsets.offer(places)
        return replace(
            batch,
            position=write_positions(places),
            complete_as_of=self._progress.reached(places),
            lag=lag(places, survey.ends),
        )

    def close(self) -> None:
        self._offsets.close(self._intake.places)
        self._intake.close()
