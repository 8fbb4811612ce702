"""Watches for the markers that end a transaction in each of its partitions.

Kafka 4.3 and 4.4 drop the marker for a partition that has no leader at that moment (KAFKA-20734).
The transaction then stays open there, and stops every reader. Worse, the producer's next marker
decides it, though that one may abort what was committed or commit what was aborted. So a producer
sees each transaction end before it begins the next, and if need be ends it again, in the same way,
with a transaction of fillers.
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

FILLER = "filler"
"""The key of a message that means nothing. It has no value, so compaction removes it."""

_FIRST_PATIENCE, _LONGEST_PATIENCE, _STOPPING_PATIENCE = 3.0, 60.0, 1.0
_FIRST_PAUSE, _LONGEST_PAUSE = 0.002, 0.1

_log = logging.getLogger(__name__)


def without_fillers(messages: Iterable[Message]) -> list[Message]:
    return [message for message in messages if message.key() != FILLER.encode()]


def overdue(
    surveyor: WatermarkPoller, partitions: set[Partition], stop: threading.Event, grace: float
) -> Iterator[set[Partition]]:
    """Ends once the transactions now open in `partitions` have, whoever they belong to.

    Until then it yields the partitions that are left, whenever their leaders have been answering
    for a while. Once `stop` is set, it waits for `grace` seconds more.
    """
    ends: dict[Partition, int] = {}
    answering_since, deadline = time.monotonic(), math.inf
    pause, patience = _FIRST_PAUSE, _FIRST_PATIENCE
    while partitions:
        time.sleep(pause)
        pause = min(2 * pause, _LONGEST_PAUSE)
        try:
            ends = ends or surveyor.offsets(partitions, "ends")
            committed = surveyor.offsets(partitions, "committed")
            partitions = {p for p in partitions if committed[p] < ends[p]}
        except KafkaException:  # The surveyor's own thread reports an outage.
            _wait_for_survey(surveyor, stop)
            answering_since = time.monotonic()
        if not partitions:
            return
        if stop.is_set():
            deadline = min(deadline, time.monotonic() + grace)
        if time.monotonic() > deadline:
            names = ", ".join(map(str, sorted(partitions)))
            _log.warning("Stopping before a transaction was seen to end in %s.", names)
            raise Stopped
        if time.monotonic() - answering_since > (_STOPPING_PATIENCE if stop.is_set() else patience):
            yield partitions
            ends, answering_since = {}, time.monotonic()  # Any fillers have to end too.
            patience = min(2 * patience, _LONGEST_PATIENCE)


def _wait_for_survey(surveyor: WatermarkPoller, stop: threading.Event) -> None:
    """Asking for a leaderless partition's offsets while metadata arrives can crash librdkafka."""
    surveys = surveyor.surveys
    while surveyor.surveys == surveys and not stop.wait(_LONGEST_PAUSE):
        pass


class OpenTransactionWatchdog:
    """Warns of a transaction that stays open, as it does if its producer cannot end it again."""

    def __init__(self, patience: float) -> None:
        self._patience = patience
        self._since: dict[tuple[Partition, Position], float] = {}

    def look(self, survey: Watermarks) -> None:
        blocked = [(p, at) for p, at in survey.committed.items() if at != survey.ends[p]]
        self._since = {key: self._since.get(key, survey.time) for key in blocked}
        for (partition, place), since in self._since.items():
            if survey.time - since > self._patience:
                self._since[partition, place] = survey.time
                _log.warning(
                    "Nothing can be read from %s past offset %d, where a transaction is still "
                    'open. If this repeats, see "Hanging transactions" in docs/cluster.md.',
                    *(partition, place.offset),
                )
