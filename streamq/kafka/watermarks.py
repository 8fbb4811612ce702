"""Asks the brokers which partitions there are, and where each begins and ends."""

import logging
import threading
import time
from collections.abc import Iterable, Sequence
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Literal, TypeVar

from confluent_kafka import (
    OFFSET_INVALID,
    IsolationLevel,
    KafkaError,
    KafkaException,
    TopicCollection,
    TopicPartition,
)
from confluent_kafka.admin import ClusterMetadata, OffsetSpec

from streamq.errors import Stopped, StreamqError
from streamq.kafka.clients import Clients
from streamq.kafka.positions import (
    Partition,
    Position,
    Positions,
)
from streamq.throttled_log import ThrottledLog

_T = TypeVar("_T")
_PERIOD = 1.0
_TIMEOUT = 3.0
_RENEW_SECONDS = 10.0
_Bound = Literal["starts", "committed", "ends"]

_log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class Watermarks:
    time: float
    """When it began, on the monotonic clock."""
    starts: Positions
    committed: Positions
    """Where a partition's first open transaction begins, or else its end."""
    ends: Positions


class MissingTopicError(StreamqError):
    pass


class WatermarkPoller:
    """Surveys some topics now, and once a second on its own thread after `watch`."""

    def __init__(self, clients: Clients, topics: Sequence[str], stop: threading.Event) -> None:
        self._clients = clients
        self.admin = clients.admin()
        self.topics = list(dict.fromkeys(topics))
        self._stop = stop
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._watch, name="survey", daemon=True)
        cluster = self._connect()
        self.cluster_id = str(cluster.cluster_id or "")
        # librdkafka's built-in broker has no controller, and so cannot describe topics.
        self._has_ids = cluster.controller_id in cluster.brokers
        self.latest = self._first()
        self.surveys = 0
        """How many have succeeded since `watch`: roughly seconds, leaving out outages."""

    def watch(self) -> None:
        self._thread.start()

    def close(self) -> None:
        self._closed.set()
        if self._thread.is_alive():
            self._thread.join()

    def survey(self) -> Watermarks:
        """Raises `KafkaException`, or `StreamqError` if a topic is missing or forbidden."""
        began = time.monotonic()
        ids: dict[Partition, str] = {}
        for name in self.topics:
            topic = self.admin.list_topics(name, _TIMEOUT).topics[name]
            if topic.error:
                raise topic_error(name, topic.error)
            ids |= dict.fromkeys((Partition(name, n) for n in topic.partitions), self._id(name))
        self.admin.poll(0)  # Serves the error callback.

        def places(bound: _Bound) -> Positions:
            return {p: Position(offset, ids[p]) for p, offset in self.offsets(ids, bound).items()}

        return Watermarks(began, places("starts"), places("committed"), places("ends"))

    def offsets(self, partitions: Iterable[Partition], bound: _Bound) -> dict[Partition, int]:
        """One field of a survey, asked for now, from any thread. Raises `KafkaException`."""
        admin = self.admin  # Its futures need it, and `_watch` may replace it.
        spec = (OffsetSpec.earliest if bound == "starts" else OffsetSpec.latest)()  # type: ignore[no-untyped-call]
        isolation = IsolationLevel["READ_COMMITTED" if bound == "committed" else "READ_UNCOMMITTED"]
        futures = admin.list_offsets(
            {TopicPartition(*partition): spec for partition in partitions},
            isolation_level=isolation,
            request_timeout=_TIMEOUT,
        )
        offsets = {}
        for at, future in futures.items():
            partition = Partition(at.topic, at.partition)
            try:
                offsets[partition] = future.result(2 * _TIMEOUT).offset
            except TimeoutError:
                offsets[partition] = OFFSET_INVALID
            # librdkafka 2.16 reports a request that failed as a success with an invalid offset.
            if offsets[partition] < 0:
                problem = f"no answer from the leader of {partition}"
                raise KafkaException(KafkaError(KafkaError._TIMED_OUT, problem))
        return offsets

    def _id(self, topic: str) -> str:
        if not self._has_ids:
            return ""
        futures = self.admin.describe_topics(TopicCollection([topic]), request_timeout=_TIMEOUT)
        uuid = self.wait(futures[topic]).topic_id
        return str(uuid) if uuid and uuid.get_least_significant_bits() else ""

    def _connect(self) -> ClusterMetadata:
        clients = self._clients
        deadline = time.monotonic() + clients.config.connect_timeout
        while not self._stop.is_set():
            try:
                cluster = self.admin.list_topics(
                    self.topics[0], min(_TIMEOUT, clients.config.connect_timeout)
                )
            except KafkaException as error:
                self.admin.poll(0)  # Serves the error callback.
                if time.monotonic() >= deadline:
                    raise StreamqError(
                        f"cannot reach Kafka at {clients.properties['bootstrap.servers']}: "
                        f"{clients.last_error or clients.describe(error)}. "
                        "Check --brokers and any [kafka] security settings."
                    ) from None
            else:
                clients.connected = True
                return cluster
        raise Stopped

    def _first(self) -> Watermarks:
        """A topic that was just created may have no leaders yet, so try for a while."""
        deadline = time.monotonic() + self._clients.config.connect_timeout
        while True:
            try:
                return self.survey()
            except KafkaException as error:
                if time.monotonic() > deadline:
                    problem = self._clients.describe(error)
                    raise StreamqError(
                        f"cannot read {', '.join(self.topics)}: {problem}."
                    ) from None
                self._stop.wait(0.2)

    def _watch(self) -> None:
        throttled, renewed = ThrottledLog(_log), time.monotonic()
        while not self._closed.wait(_PERIOD):
            try:
                self.latest = self.survey()
                self.surveys += 1
            except KafkaException as error:
                self._clients.warn(error)
                # It cannot tell an outage from having lost its brokers; see checkup.py.
                if time.monotonic() - max(self.latest.time, renewed) > _RENEW_SECONDS:
                    self.admin, renewed = self._clients.admin(), time.monotonic()
            except StreamqError as error:
                throttled.warning("topic", "%s", error)
            except Stopped:
                return

    def wait(self, future: "Future[_T]") -> _T:
        while not (self._stop.is_set() or self._closed.is_set()):
            self.admin.poll(0)  # Serves the error callback.
            try:
                return future.result(0.1)
            except TimeoutError:
                continue
        raise Stopped


def topic_error(topic: str, error: KafkaError) -> Exception:
    code = error.code()
    if code in (KafkaError.UNKNOWN_TOPIC_OR_PART, KafkaError._UNKNOWN_TOPIC):
        return MissingTopicError(f'there is no topic "{topic}". Check its name, or create it.')
    if code == KafkaError.TOPIC_AUTHORIZATION_FAILED:
        return StreamqError(f'not allowed to read the topic "{topic}". Grant Read on it.')
    return KafkaException(error)
