"""Checks that a transaction's commit or abort marker has reached each of its partitions.

Kafka 4.3 and 4.4 drop the marker for a partition that has no leader at that moment (KAFKA-20734).
The transaction then stays open in that partition, and blocks every `read_committed` consumer.
Worse, the producer's next marker decides its outcome, and that marker may abort what was committed
or commit what was aborted.

A producer therefore waits for each transaction to end in all of its partitions before it begins the
next. If a marker is missing, the producer sends another of the same kind: it writes a filler to
that partition in a new transaction, and commits or aborts that as it did the original. A filler is
a message with no content, which readers skip.
"""

import logging
import math
import threading
import time
from collections.abc import Iterable, Iterator

from confluent_kafka import KafkaException, Message

from streamq.errors import Stopped
from streamq.kafka.positions import Partition, Position
from streamq.kafka.watermarks import WatermarkPoller, Watermarks

FILLER_KEY = "filler"
"""The key of a filler message. A filler has no value, so compaction removes it."""

_FIRST_OVERDUE_SECONDS, _MAX_OVERDUE_SECONDS, _STOPPING_OVERDUE_SECONDS = 3.0, 60.0, 1.0
_FIRST_BACKOFF, _MAX_BACKOFF = 0.002, 0.1

_log = logging.getLogger(__name__)


def without_fillers(messages: Iterable[Message]) -> list[Message]:
    return [m for m in messages if m.key() != FILLER_KEY.encode() or m.value() is not None]


def overdue_partitions(
    poller: WatermarkPoller, partitions: set[Partition], stop: threading.Event, grace: float
) -> Iterator[set[Partition]]:
    """Wait for the transactions now open in `partitions` to end, whichever producer owns them.

    The iteration finishes when they have all ended. Until then, each time the leaders have been
    answering for a while, it yields the partitions that still have an open transaction, so that the
    caller can repeat the marker. Once `stop` is set, it waits for at most `grace` more seconds and
    then raises `Stopped`.
    """
    ends: dict[Partition, int] = {}
    waiting_since, deadline = time.monotonic(), math.inf
    backoff, overdue_after = _FIRST_BACKOFF, _FIRST_OVERDUE_SECONDS
    while partitions:
        time.sleep(backoff)
        backoff = min(2 * backoff, _MAX_BACKOFF)
        try:
            ends = ends or poller.list_offsets(partitions, "ends")
            last_stable = poller.list_offsets(partitions, "last_stable")
            partitions = {p for p in partitions if last_stable[p] < ends[p]}
        except KafkaException:  # Not logged here: the poller's own thread reports outages.
            _wait_for_refresh(poller, stop)
            waiting_since = time.monotonic()
        if not partitions:
            return
        if stop.is_set():
            deadline = min(deadline, time.monotonic() + grace)
        if time.monotonic() > deadline:
            names = ", ".join(map(str, sorted(partitions)))
            _log.warning("Stopping before a transaction was seen to end in %s.", names)
            raise Stopped
        waited = time.monotonic() - waiting_since
        if waited > (_STOPPING_OVERDUE_SECONDS if stop.is_set() else overdue_after):
            yield partitions
            # Fetch the end offsets again, to wait for any fillers that the caller wrote as well.
            ends, waiting_since = {}, time.monotonic()
            overdue_after = min(2 * overdue_after, _MAX_OVERDUE_SECONDS)


def _wait_for_refresh(poller: WatermarkPoller, stop: threading.Event) -> None:
    """Wait for the poller's next successful refresh, or for `stop`.

    Retrying sooner is unsafe: librdkafka can crash if it is asked for the offsets of a partition
    with no leader while metadata is arriving.
    """
    refresh_count = poller.refresh_count
    while poller.refresh_count == refresh_count and not stop.wait(_MAX_BACKOFF):
        pass


class OpenTransactionWatchdog:
    """Warns about a transaction that stays open for more than `overdue_after` seconds.

    That happens when a marker was dropped and the producer could not repeat it.
    """

    def __init__(self, overdue_after: float) -> None:
        self._overdue_after = overdue_after
        self._blocked_since: dict[tuple[Partition, Position], float] = {}

    def check(self, watermarks: Watermarks) -> None:
        """Warn about each partition whose last stable offset is stuck below its end offset."""
        blocked = [
            (p, stable)
            for p, stable in watermarks.last_stable.items()
            if stable != watermarks.ends[p]
        ]
        self._blocked_since = {
            key: self._blocked_since.get(key, watermarks.requested_at) for key in blocked
        }
        for (partition, position), since in self._blocked_since.items():
            if watermarks.requested_at - since > self._overdue_after:
                self._blocked_since[partition, position] = watermarks.requested_at
                _log.warning(
                    "Nothing can be read from %s past offset %d, where a transaction is still "
                    'open. If this repeats, see "Hanging transactions" in docs/how-to/cluster.md.',
                    *(partition, position.offset),
                )
