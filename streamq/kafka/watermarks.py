"""Asks the brokers which partitions some topics have, and for each partition's watermarks."""

import logging
import re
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
from confluent_kafka.admin import AclOperation, ClusterMetadata, OffsetSpec

from streamq.config.topic_names import is_pattern
from streamq.errors import Stopped, StreamqError
from streamq.kafka.clients import Clients
from streamq.kafka.positions import (
    Partition,
    Position,
    Positions,
)
from streamq.throttled_log import ThrottledLog

_T = TypeVar("_T")
_REFRESH_SECONDS = 1.0
_REQUEST_TIMEOUT = 3.0
_REPLACE_ADMIN_SECONDS = 10.0
CLUSTER_TOPICS = "shuffle", "checkpoints", "summaries", "offsets"
"""A cluster's internal topics are named "<group>-" and one of these."""
_OffsetKind = Literal["starts", "last_stable", "ends"]

_log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class Watermarks:
    """The start, last stable and end offsets of every partition of some topics."""

    requested_at: float
    """The monotonic time just before the first request, so the offsets are at least this new."""
    starts: Positions
    """The log start offsets."""
    last_stable: Positions
    """The last stable offsets: where the first open transaction begins, or else the end offset."""
    ends: Positions
    """The end offsets (high watermarks), which include the messages of open transactions."""


class MissingTopicError(StreamqError):
    """The brokers do not know the topic."""


class WatermarkPoller:
    """Keeps the most recent watermarks of some topics in `latest`.

    The constructor connects and fetches them once. After `start`, a background thread refreshes
    them every second.
    """

    def __init__(self, clients: Clients, topics: Sequence[str], stop: threading.Event) -> None:
        self._clients = clients
        self.admin = clients.admin()
        self._wanted = list(dict.fromkeys(topics))
        self.topics = [name for name in self._wanted if not is_pattern(name)]
        """The topics that are named, and those that last matched a pattern."""
        self._stop = stop
        self._log = ThrottledLog(_log)
        self._closed = threading.Event()
        self._thread = threading.Thread(
            target=self._refresh_until_closed, name="watermarks", daemon=True
        )
        try:
            cluster = self._connect()
            self.cluster_id = str(cluster.cluster_id or "")
            # librdkafka's built-in mock broker has no controller, and so cannot describe topics.
            self._has_topic_ids = cluster.controller_id in cluster.brokers
            self.latest = self._fetch_first()
        except BaseException:
            self.close()
            raise

    def start(self) -> None:
        self._thread.start()

    def close(self) -> None:
        """Also ends the admin client, since an answer that came after Python's exit would crash."""
        self._closed.set()
        if self._thread.is_alive():
            self._thread.join()
        self.admin.__exit__(None, None, None)

    def fetch(self) -> Watermarks:
        """Ask the brokers for the current watermarks. This does not update `latest`.

        Raises `StreamqError` if a topic is missing or access to it is denied, and `KafkaException`
        for any other failure.
        """
        requested_at = time.monotonic()
        topic_ids: dict[Partition, str] = {}
        names = []
        for name in self._matching_topics():
            topic = self.admin.list_topics(name, _REQUEST_TIMEOUT).topics[name]
            if topic.error:
                raise topic_error(name, topic.error)
            topic_id, readable = self._describe(name)
            if readable or name in self._wanted:
                names.append(name)
                topic_ids |= {Partition(name, n): topic_id for n in topic.partitions}
            else:
                self._log.warning(name, "Leaving out the topic %s. Grant Read on it.", name)
        if not names:
            raise MissingTopicError(
                f"no topic that may be read matches {', '.join(self._wanted)}. Check the pattern."
            )
        self.admin.poll(0)  # Serves the error callback.

        def positions(kind: _OffsetKind) -> Positions:
            return {
                p: Position(offset, topic_ids[p])
                for p, offset in self._list_offsets(topic_ids, kind).items()
            }

        starts, last_stable, ends = positions("starts"), positions("last_stable"), positions("ends")
        self.topics = names
        return Watermarks(requested_at, starts, last_stable, ends)

    def _matching_topics(self) -> list[str]:
        """A pattern never matches internal topics, those of any cluster, or the dead letters."""
        names = {name for name in self._wanted if not is_pattern(name)}
        if patterns := list(filter(is_pattern, self._wanted)):
            existing = self.admin.list_topics(timeout=_REQUEST_TIMEOUT).topics.keys()
            own = {self._clients.config.dead_letter_topic}
            for group in {self._clients.group, *(name.rpartition("-")[0] for name in existing)}:
                internal = {f"{group}-{role}" for role in CLUSTER_TOPICS}
                if group == self._clients.group or existing >= internal:
                    own |= internal
            names.update(
                name
                for name in existing
                if any(re.match(pattern, name) for pattern in patterns)
                and not name.startswith("_")
                and name not in own
            )
        return sorted(names)

    def _list_offsets(
        self, partitions: Iterable[Partition], kind: _OffsetKind
    ) -> dict[Partition, int]:
        """Ask the brokers for one kind of offset, named like the field of `Watermarks`.

        Raises `KafkaException` if a leader does not answer.
        """
        # Hold a reference: the futures need this client alive, and the background thread may
        # replace `self.admin`.
        admin = self.admin
        spec = (OffsetSpec.earliest if kind == "starts" else OffsetSpec.latest)()  # type: ignore[no-untyped-call]
        isolation = IsolationLevel[
            "READ_COMMITTED" if kind == "last_stable" else "READ_UNCOMMITTED"
        ]
        futures = admin.list_offsets(
            {TopicPartition(*partition): spec for partition in partitions},
            isolation_level=isolation,
            request_timeout=_REQUEST_TIMEOUT,
        )
        offsets = {}
        for requested, future in futures.items():
            partition = Partition(requested.topic, requested.partition)
            try:
                offsets[partition] = future.result(2 * _REQUEST_TIMEOUT).offset
            except TimeoutError:
                offsets[partition] = OFFSET_INVALID
            # librdkafka 2.16 reports a request that failed as a success with an invalid offset.
            if offsets[partition] < 0:
                problem = f"no answer from the leader of {partition}"
                raise KafkaException(KafkaError(KafkaError._TIMED_OUT, problem))
        return offsets

    def _describe(self, topic: str) -> tuple[str, bool]:
        """Return the topic's id, and whether the ACLs allow reading it.

        If the brokers do not say, the id is empty and reading is taken to be allowed.
        """
        if not self._has_topic_ids:
            return "", True
        futures = self.admin.describe_topics(
            TopicCollection([topic]),
            request_timeout=_REQUEST_TIMEOUT,
            include_authorized_operations=topic not in self._wanted,
        )
        found = self.wait(futures[topic])
        uuid, allowed = found.topic_id, found.authorized_operations
        topic_id = str(uuid) if uuid and uuid.get_least_significant_bits() else ""
        return topic_id, not allowed or AclOperation.READ in allowed

    def _connect(self) -> ClusterMetadata:
        """Fetch the cluster's metadata, retrying until `connect_timeout`."""
        clients = self._clients
        deadline = time.monotonic() + clients.config.connect_timeout
        while not self._stop.is_set():
            try:
                cluster = self.admin.list_topics(
                    next(iter(self.topics), None),
                    min(_REQUEST_TIMEOUT, clients.config.connect_timeout),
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

    def _fetch_first(self) -> Watermarks:
        """Fetch the watermarks, retrying for a while: a new topic may have no leaders yet."""
        deadline = time.monotonic() + self._clients.config.connect_timeout
        while True:
            try:
                return self.fetch()
            except KafkaException as error:
                if time.monotonic() > deadline:
                    problem = self._clients.describe(error)
                    raise StreamqError(
                        f"cannot read {', '.join(self._wanted)}: {problem}."
                    ) from None
                if self._stop.wait(0.2):
                    raise Stopped from None

    def _refresh_until_closed(self) -> None:
        admin_created_at = time.monotonic()
        while not self._closed.wait(_REFRESH_SECONDS):
            try:
                self.latest = self.fetch()
            except KafkaException as error:
                self._clients.warn(error)
                # This may be an outage, or the admin client may have lost its brokers (see
                # watchdog.py). The two look the same from here, so replace it after a while.
                if (
                    time.monotonic() - max(self.latest.requested_at, admin_created_at)
                    > _REPLACE_ADMIN_SECONDS
                ):
                    self.admin, admin_created_at = self._clients.admin(), time.monotonic()
            except StreamqError as error:
                self._log.warning("topic", "%s", error)
            except Stopped:
                return

    def wait(self, future: "Future[_T]") -> _T:
        """Return the result of an admin request. Raises `Stopped` on a stop or after `close`."""
        while not (self._stop.is_set() or self._closed.is_set()):
            self.admin.poll(0)  # Serves the error callback.
            try:
                return future.result(0.1)
            except TimeoutError:
                continue
        raise Stopped


def topic_error(topic: str, error: KafkaError) -> Exception:
    """Return the exception to raise for a topic's error, with advice if the user can fix it."""
    code = error.code()
    if code in (KafkaError.UNKNOWN_TOPIC_OR_PART, KafkaError._UNKNOWN_TOPIC):
        return MissingTopicError(f'there is no topic "{topic}". Check its name, or create it.')
    if code == KafkaError.TOPIC_AUTHORIZATION_FAILED:
        return StreamqError(f'not allowed to read the topic "{topic}". Grant Read on it.')
    return KafkaException(error)
