"""The public `Monitor`: the monitor inside another program, which feeds it and serves it."""

import threading
import time
from collections.abc import Iterator, Sized
from contextlib import contextmanager
from typing import Any

import numpy as np
from prometheus_client.registry import Collector

from streamq.analysis.analyze import Data, Path, decode_data
from streamq.config.kafka import KafkaConfig
from streamq.config.load import load_config
from streamq.config.server import ServerConfig
from streamq.errors import ConfigError, StreamqError
from streamq.export.prometheus.collector import PublicationCollector
from streamq.ingest.input_warnings import InputWarnings
from streamq.ingest.source import SourceBatch
from streamq.report.model import Report
from streamq.report.publication import MonitorHealth, Publication
from streamq.report.reporter import Reporter
from streamq.service.batch_queue import move_to_shard
from streamq.state.shard import BATCH_ROWS, Shard

_MAX_QUEUED_BATCHES = 1000
_ONLY_FOR_RUN = {
    *KafkaConfig.model_fields,
    *ServerConfig.model_fields,
    *("checkpoints", "checkpoint_interval", "state_dir", "schema_registry"),
} - {"interval"}


class Monitor:
    """The monitor of `streamq run`, without its consumer, its server or its checkpoints.

    Its rolling windows end at the present. It is thread-safe, and starts no thread of its own.

    Args:
        config: The path of a TOML file of settings.
        **settings: Config keys, such as `user="uid"` or `windows=["5m"]`. They override the file.

    Raises:
        ConfigError: If a setting is wrong, or a keyword asks for Kafka, a server or checkpoints.
    """

    def __init__(self, *, config: Path | None = None, **settings: Any) -> None:
        self._config = load_config(config, {}, settings)
        if unusable := sorted(key for key in settings.keys() & _ONLY_FOR_RUN if settings[key]):
            raise ConfigError(
                f"{unusable[0]}: a Monitor reads no Kafka topic, serves nothing and saves no "
                "state. Leave this setting out, or use `streamq run`."
            )
        if self._config.one_look:
            raise ConfigError("a Monitor looks again and again, so one_look cannot be set.")
        self._shard = Shard(self._config, np.random.default_rng())
        self._warnings = InputWarnings(self._config)
        self._queued: list[SourceBatch] = []
        self._queued_rows = 0
        self._lock = threading.Lock()
        self._interrupted = False
        self._reporter = Reporter(self._config)
        self._reporting = threading.Lock()
        """Keeps the reports in order of time, and lets `add` go on while one is built."""

    def add(self, data: Data) -> None:
        """Count some events. Bad rows are counted in the report's `rejected`.

        Args:
            data: A Polars or pandas data frame, a mapping of column names to arrays, or one or
                more paths. All of it is held in memory at once.

        Raises:
            ConfigError: If a needed column is missing. Nothing is added then.
            StreamqError: If a file cannot be read. Nothing is added then either.
        """
        if isinstance(data, Sized) and not isinstance(data, str) and not len(data):
            return  # The frame of an empty poll has no columns, which is no error here.
        batches = [
            SourceBatch.of(decoded)
            for decoded in decode_data(data, self._config, live=self._warnings)
        ]
        with self._exclusive():
            self._queued += batches
            self._queued_rows += sum(batch.rows for batch in batches)
            if self._queued_rows >= BATCH_ROWS or len(self._queued) >= _MAX_QUEUED_BATCHES:
                self._add_queued(time.time())

    def report(self) -> Report:
        """A new report, of every event that has been added.

        Alerts start and end only when a report is made, here or for a scrape.
        """
        return self._publish().report

    def collector(self) -> Collector:
        """A prometheus-client collector of the metrics of `streamq run`, fresh at each scrape."""
        return PublicationCollector(self._publish)

    def _publish(self) -> Publication:
        began = time.monotonic()
        with self._reporting:
            with self._exclusive():
                now = time.time()
                self._add_queued(now)
                self._shard.expire(now, {})
                snapshot, health = self._shard.snapshot(now), MonitorHealth(self._shard.nbytes)
            report = self._reporter.report(snapshot)
        return Publication(report, snapshot, health, now, time.monotonic() - began)

    def _add_queued(self, now: float) -> None:
        if self._queued:
            self._queued_rows = 0
            move_to_shard(self._queued, self._shard, now)
            self._shard.enforce_memory_budget(self._config.memory_budget)

    @contextmanager
    def _exclusive(self) -> Iterator[None]:
        """Hold the lock. An update that ends in an exception may be half done, so none follows."""
        with self._lock:
            if self._interrupted:
                raise StreamqError(
                    "an update of this Monitor was interrupted, so its counts may be wrong. "
                    "Make a new one."
                )
            self._interrupted = True
            yield
            self._interrupted = False
