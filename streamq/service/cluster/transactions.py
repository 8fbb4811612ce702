"""Writes that happen together, and only while the writer owns what it read."""

import logging
import threading
import time
import uuid
from collections.abc import Callable, Iterable
from contextlib import suppress

from confluent_kafka import KafkaError, KafkaException, Producer

from streamq.errors import Stopped, StreamqError
from streamq.kafka.clients import Clients
from streamq.kafka.positions import Partition, Positions
from streamq.kafka.watermarks import WatermarkPoller
from streamq.service.cluster.outgoing_message import OutgoingMessage, send
from streamq.service.cluster.topics import PRODUCER
from streamq.service.cluster.transaction_markers import FILLER, overdue

_Clock = Callable[[], float]
_STEP = 1.0
_GRACE = 5.0
_FORBIDDEN = (
    KafkaError.TRANSACTIONAL_ID_AUTHORIZATION_FAILED,
    KafkaError.CLUSTER_AUTHORIZATION_FAILED,
    KafkaError.TOPIC_AUTHORIZATION_FAILED,
    KafkaError.GROUP_AUTHORIZATION_FAILED,
)
_REBALANCED = (KafkaError.ILLEGAL_GENERATION, KafkaError.UNKNOWN_MEMBER_ID)
# A commit that went through gets none of these, however often it is retried. (With
# transaction.version below 2, one can be fenced if the coordinator's own log is failing.)
_NOT_COMMITTED = (KafkaError._FENCED, KafkaError.INVALID_TXN_STATE, KafkaError._INCONSISTENT)

_log = logging.getLogger(__name__)


class Transactions:
    """An open transaction holds back the topics' readers for at most `timeout` seconds."""

    def __init__(
        self, clients: Clients, surveyor: WatermarkPoller, stop: threading.Event, timeout: int
    ) -> None:
        self._clients = clients
        self._surveyor = surveyor
        self._stop = stop
        self._defaults = PRODUCER | {"transaction.timeout.ms": timeout * 1000}
        self._timeout = int(clients.properties.get("transaction.timeout.ms", timeout * 1000)) / 1000
        self._id = f"{clients.group}-{uuid.uuid4().hex}"
        self._producer: Producer | None = None
        self.torn = 0
        """How many commits may have been undone in only some of their partitions."""

    def commit(
        self, writes: Iterable[OutgoingMessage], places: Positions, generation: object
    ) -> bool:
        """False if it failed or may have: the caller must then load what is stored, and replay."""
        written: set[Partition] = set()
        committed: bool | None = False
        try:
            # 1. The writes reach the log first, so that a new owner who reads to its end must
            #    wait for this transaction.
            producer = self._begin(writes, written)
            # 2. The broker takes the offsets only from the group's current generation.
            offsets = [partition.at(place.offset) for partition, place in places.items()]
            self._retry(lambda: producer.send_offsets_to_transaction(offsets, generation, _STEP))
            # 3. All of it becomes visible at once.
            committed = None
            self._end(producer.commit_transaction)
            committed = True
        except KafkaException as error:
            if error.args[0].code() in _NOT_COMMITTED:
                committed = False
            self._recover(error)
        # 4. The next one waits until this one has ended everywhere; see markers.py.
        repeats = [
            self._end_again(still_open, written, committed=committed)
            for still_open in overdue(self._surveyor, written, self._stop, _GRACE)
        ]
        return bool(committed) and all(repeats)

    def _begin(self, writes: Iterable[OutgoingMessage], written: set[Partition]) -> Producer:
        producer = self._producer or self._open()
        producer.begin_transaction()
        for write in writes:
            written.add(Partition(write.topic, write.partition))
            self._persist(lambda write=write: _queued(producer, write))  # type: ignore[misc]
        self._persist(lambda: producer.flush(_STEP) == 0)
        return producer

    def _end(self, end: Callable[[float], object]) -> None:
        """Timed in surveys, so that it outlasts an outage and hears how the transaction ended."""
        self._retry(lambda: end(_STEP), lambda: self._surveyor.surveys)

    def _end_again(
        self, still_open: set[Partition], written: set[Partition], *, committed: bool | None
    ) -> bool:
        """False if a failure may have aborted the fillers, and with them what was committed."""
        at_risk = False
        try:
            producer = self._open()  # An old one may be stuck, and would then abort by timing out.
            if committed is not None:  # A guess could lose or double events.
                at_risk = committed
                self._begin((OutgoingMessage(*p, FILLER, None) for p in still_open), set())
                self._end(producer.commit_transaction if committed else producer.abort_transaction)
                at_risk = False
        except KafkaException as error:
            self._recover(error)
        finally:
            # In a single partition it is whole or absent, and loading what is stored is exact.
            if at_risk and len(written) > 1:
                self.torn += 1
                _log.warning(
                    "A commit could not be repeated, so it may hold in only some of %s. "
                    "Its events may be missing or doubled.",
                    ", ".join(map(str, sorted(written))),
                )
        return not at_risk

    def _open(self) -> Producer:
        """Also ends any transaction that an earlier producer with this id left open."""
        producer = self._clients.producer(self._defaults, {"transactional.id": self._id})
        self._retry(lambda: producer.init_transactions(_STEP))
        self._producer = producer
        return producer

    def _recover(self, error: KafkaException) -> None:
        code = error.args[0].code()
        if code in _FORBIDDEN:
            raise StreamqError(
                f"Kafka: {self._clients.describe(error)}. Grant the ACLs in docs/cluster.md."
            )
        if code not in _REBALANCED:
            self._clients.warn(error)
        self._producer = None
        with suppress(KafkaException):  # If it fails too, the next commit opens it.
            self._open()

    def _retry(self, call: Callable[[], object], clock: _Clock = time.monotonic) -> None:
        def attempt() -> bool:
            try:
                call()
            except KafkaException as error:
                if error.args[0].retriable():
                    return False
                raise
            return True

        self._persist(attempt, clock)

    def _persist(self, attempt: Callable[[], bool], clock: _Clock = time.monotonic) -> None:
        """Try for as long as a transaction can live, or for a few seconds once stopping.

        The limit matters: librdkafka can wait for ever on a coordinator that has left the cluster.
        """
        began, deadline = time.monotonic(), clock() + self._timeout
        while not attempt():
            if self._stop.is_set() and time.monotonic() - began > _GRACE:
                raise Stopped
            if clock() > deadline:
                raise KafkaException(KafkaError(KafkaError._TIMED_OUT, "a transaction timed out"))


def _queued(producer: Producer, write: OutgoingMessage) -> bool:
    try:
        send(producer, write)
    except BufferError:
        producer.poll(_STEP)
        return False
    return True
