"""Writes messages atomically, and only while this replica still owns the partitions it read."""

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
from streamq.service.cluster.topics import PRODUCER_DEFAULTS
from streamq.service.cluster.transaction_markers import FILLER_KEY, overdue_partitions

_Clock = Callable[[], float]
_CALL_TIMEOUT = 1.0  # Blocking calls are kept short and repeated, so that a stop is noticed.
_STOP_GRACE_SECONDS = 5.0
_AUTHORIZATION_ERRORS = (
    KafkaError.TRANSACTIONAL_ID_AUTHORIZATION_FAILED,
    KafkaError.CLUSTER_AUTHORIZATION_FAILED,
    KafkaError.TOPIC_AUTHORIZATION_FAILED,
    KafkaError.GROUP_AUTHORIZATION_FAILED,
)
_REBALANCE_ERRORS = (KafkaError.ILLEGAL_GENERATION, KafkaError.UNKNOWN_MEMBER_ID)
# These errors mean that a commit failed: one that succeeded never gets them, however often it is
# retried. (The exception is with transaction.version below 2, where a successful commit can be
# reported as fenced if the coordinator's own log is failing.)
_NOT_COMMITTED_ERRORS = (KafkaError._FENCED, KafkaError.INVALID_TXN_STATE, KafkaError._INCONSISTENT)

_log = logging.getLogger(__name__)


class Transactions:
    """Runs one transaction at a time, under a transactional id of its own.

    `timeout` is the default for `transaction.timeout.ms`, in seconds. An open transaction holds
    back the consumers of its topics for at most that long.
    """

    def __init__(
        self, clients: Clients, poller: WatermarkPoller, stop: threading.Event, timeout: int
    ) -> None:
        self._clients = clients
        self._poller = poller
        self._stop = stop
        self._defaults = PRODUCER_DEFAULTS | {"transaction.timeout.ms": timeout * 1000}
        self._timeout = int(clients.properties.get("transaction.timeout.ms", timeout * 1000)) / 1000
        self._transactional_id = f"{clients.group}-{uuid.uuid4().hex}"
        self._producer: Producer | None = None
        self.partial_commits = 0
        """The number of commits that may have been aborted in only some of their partitions."""

    def commit(
        self, messages: Iterable[OutgoingMessage], positions: Positions, group_metadata: object
    ) -> bool:
        """Write `messages` in one transaction, and return whether it is known to be committed.

        `positions` are the offsets to commit to the consumer group, and `group_metadata` comes from
        `GroupMembership`. False means that the commit failed or may have failed. The caller must
        then load what is stored, and replay from there.
        """
        written: set[Partition] = set()
        committed: bool | None = False  # None while the outcome is unknown.
        try:
            # 1. Produce and flush the messages. They must be in the log before step 2, so that a
            #    new owner who reads up to the end offset has to wait for this transaction.
            producer = self._begin_and_flush(messages, written)
            # 2. Add the offsets to the transaction. The broker accepts them only from the group's
            #    current generation, which fences a replica that has lost its partitions.
            offsets = [partition.at(position.offset) for partition, position in positions.items()]
            self._retry(
                lambda: producer.send_offsets_to_transaction(offsets, group_metadata, _CALL_TIMEOUT)
            )
            # 3. Commit, which makes all of the messages visible at once.
            committed = None
            self._end_transaction(producer.commit_transaction)
            committed = True
        except KafkaException as error:
            if error.args[0].code() in _NOT_COMMITTED_ERRORS:
                committed = False
            self._recover(error)
        # 4. Before another transaction can begin, wait for this one to end in every partition, and
        #    repeat any marker that the broker dropped. transaction_markers.py explains why.
        repeats_safe = [
            self._repeat_marker(still_open, written, committed=committed)
            for still_open in overdue_partitions(
                self._poller, written, self._stop, _STOP_GRACE_SECONDS
            )
        ]
        return bool(committed) and all(repeats_safe)

    def _begin_and_flush(
        self, messages: Iterable[OutgoingMessage], written: set[Partition]
    ) -> Producer:
        """Begin a transaction and deliver `messages`, adding their partitions to `written`."""
        producer = self._producer or self._new_producer()
        producer.begin_transaction()
        for message in messages:
            written.add(Partition(message.topic, message.partition))
            self._repeat_until_true(lambda message=message: _try_send(producer, message))  # type: ignore[misc]
        self._repeat_until_true(lambda: producer.flush(_CALL_TIMEOUT) == 0)
        return producer

    def _end_transaction(self, commit_or_abort: Callable[[float], object]) -> None:
        """Commit or abort, retrying through an outage in order to learn the outcome.

        The time limit is counted in watermark refreshes, which stop while the brokers are down.
        """
        self._retry(lambda: commit_or_abort(_CALL_TIMEOUT), lambda: self._poller.refresh_count)

    def _repeat_marker(
        self, still_open: set[Partition], written: set[Partition], *, committed: bool | None
    ) -> bool:
        """Commit or abort again in the partitions that are `still_open`, by writing fillers.

        Returns False if a failure may have aborted the fillers, and with them the messages that had
        been committed.
        """
        commit_at_risk = False
        try:
            # Use a new producer: the old one may be stuck, and its transaction would then time out
            # and be aborted.
            producer = self._new_producer()
            # If the outcome is unknown, write no marker: a wrong guess could lose or double events.
            if committed is not None:
                commit_at_risk = committed
                self._begin_and_flush(
                    (OutgoingMessage(*p, FILLER_KEY, None) for p in still_open), set()
                )
                self._end_transaction(
                    producer.commit_transaction if committed else producer.abort_transaction
                )
                commit_at_risk = False
        except KafkaException as error:
            self._recover(error)
        finally:
            # A transaction in a single partition is either committed or aborted entirely, so
            # reloading what is stored still gives exact counts.
            if commit_at_risk and len(written) > 1:
                self.partial_commits += 1
                _log.warning(
                    "A commit could not be repeated, so it may hold in only some of %s. "
                    "Its events may be missing or doubled.",
                    ", ".join(map(str, sorted(written))),
                )
        return not commit_at_risk

    def _new_producer(self) -> Producer:
        """Replace the producer. This ends any transaction that the previous one left open."""
        producer = self._clients.producer(
            self._defaults, {"transactional.id": self._transactional_id}
        )
        self._retry(lambda: producer.init_transactions(_CALL_TIMEOUT))
        self._producer = producer
        return producer

    def _recover(self, error: KafkaException) -> None:
        """Replace the producer after an error, or raise if the error is a missing ACL."""
        code = error.args[0].code()
        if code in _AUTHORIZATION_ERRORS:
            raise StreamqError(
                f"Kafka: {self._clients.describe(error)}. Grant the ACLs in docs/how-to/cluster.md."
            )
        if code not in _REBALANCE_ERRORS:
            self._clients.warn(error)
        self._producer = None
        with suppress(KafkaException):  # If this fails too, the next commit tries again.
            self._new_producer()

    def _retry(self, call: Callable[[], object], clock: _Clock = time.monotonic) -> None:
        """Repeat `call` while it raises a retriable error, within the transaction timeout."""

        def attempt() -> bool:
            try:
                call()
            except KafkaException as error:
                if error.args[0].retriable():
                    return False
                raise
            return True

        self._repeat_until_true(attempt, clock)

    def _repeat_until_true(
        self, attempt: Callable[[], bool], clock: _Clock = time.monotonic
    ) -> None:
        """Repeat `attempt` for up to the transaction timeout, or a few seconds if stopping.

        The limit is needed because librdkafka can wait forever for a coordinator that has left the
        cluster.
        """
        began, deadline = time.monotonic(), clock() + self._timeout
        while not attempt():
            if self._stop.is_set() and time.monotonic() - began > _STOP_GRACE_SECONDS:
                raise Stopped
            if clock() > deadline:
                raise KafkaException(KafkaError(KafkaError._TIMED_OUT, "a transaction timed out"))


def _try_send(producer: Producer, message: OutgoingMessage) -> bool:
    """Queue `message` and return True. If the queue is full, let it drain and return False."""
    try:
        send(producer, message)
    except BufferError:
        producer.poll(_CALL_TIMEOUT)
        return False
    return True
