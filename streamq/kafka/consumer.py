"""Turns polled messages into decoded events, and sees to those that are rejected."""

import logging
import time
from collections import Counter
from collections.abc import Callable, Container
from threading import Event

from streamq.config import Config
from streamq.ingest.decoded import Decoded, TemporaryError
from streamq.ingest.decoder import Decoder
from streamq.ingest.reasons import REASONS
from streamq.ingest.source import SourceBatch, first_of_each
from streamq.kafka.clients import Clients
from streamq.kafka.dead_letters import DeadLetters
from streamq.kafka.partition_reader import PartitionReader
from streamq.kafka.polled_messages import PolledMessages, first_of_run
from streamq.kafka.positions import Partition, Positions
from streamq.kafka.watermarks import WatermarkPoller
from streamq.throttled_log import ThrottledLog

_FIRST_POLL, _MAX_POLL = 100, 20_000
_LOT, _MAX_KEPT = 1000, 5000  # With more, their objects outgrow the cache.
_LOT_PER_PARTITION = 60  # After each lot, the reader asks for every partition's position.
_POLL_ROWS, _POLL_BYTES = 1_000_000, 2**22
_SAMPLED = 31  # A lot's bytes are estimated from one message in this many.
_WAIT = 0.1
_RETRY_SECONDS = 1.0


class EventConsumer:
    """Reads the input topics."""

    def __init__(
        self, config: Config, clients: Clients, stop: Event, clock: Callable[[], float] = time.time
    ) -> None:
        self._decoder = Decoder(config)
        self._stop = stop
        self._clock = clock
        self._log = ThrottledLog(logging.getLogger(__name__))
        # Events that wait behind a producer's open transaction are missing, so they count as lag.
        self.surveyor = WatermarkPoller(clients, config.topic, stop)
        from_end = clients.properties.get("auto.offset.reset") in ("latest", "largest", "end")
        self._first_places = self.surveyor.latest.ends if from_end else {}
        self._dead_letters = None
        if config.dead_letter_topic:
            self._dead_letters = DeadLetters(clients, config.dead_letter_topic, self.surveyor, stop)
        self._reader = PartitionReader(clients, self.surveyor)
        self._poll_size = _FIRST_POLL
        self._keeps_messages = self._decoder.reads_envelopes or bool(self._dead_letters)
        self._polled = PolledMessages()
        self.places: Positions = {}
        """Just past everything that `read` has returned."""
        self.surveyor.watch()

    def start(self, places: Positions, only: Container[Partition] | None = None) -> None:
        self._reader.start({**self._first_places, **places}, only)
        self.places, self._polled = self._reader.places, PolledMessages()

    def read(self) -> SourceBatch:
        """Messages that cannot be decoded yet, as in a registry outage, are kept for next time."""
        polled = self._polled
        if not polled.values:
            self._poll(polled)
        try:
            decoded = self._decoder.messages(polled, int(self._clock() * 1000))
        except TemporaryError as error:
            self._log.warning("paused", "Paused, and trying again: %s", error)
            self._stop.wait(_RETRY_SECONDS)
            return SourceBatch()
        self.places, self._polled = self._reader.places, PolledMessages()
        if polled.values:  # A message may hold a histogram or an array, and so thousands of rows.
            fitting = len(polled.values) * _POLL_ROWS // max(len(decoded.events), 1)
            self._poll_size = max(min(fitting, 2 * self._poll_size, _MAX_POLL), 1)
        notes = Counter(decoded.notes) + Counter(self._reader.take_notes())
        self._explain(decoded, polled)
        if self._dead_letters:
            messages = polled.messages()
            rejected = zip(decoded.rejections.rows, decoded.rejections.reasons, strict=True)
            for row, reason in dict(rejected).items():
                self._dead_letters.send(messages[row], reason)
            notes += self._dead_letters.take_notes()
        return SourceBatch(decoded.events, decoded.rejections.counts(), notes)

    def close(self) -> None:
        self.surveyor.close()
        self._reader.close()
        if self._dead_letters:
            self._dead_letters.close()

    def _poll(self, polled: PolledMessages) -> None:
        if self._keeps_messages:
            polled.add(self._reader.read(min(self._poll_size, _MAX_KEPT), _WAIT))
            return
        lot = min(max(_LOT, _LOT_PER_PARTITION * len(self.places)), _MAX_KEPT)
        wanted, room, deadline = self._poll_size, _POLL_BYTES, time.monotonic() + _WAIT
        while wanted and room > 0 and (left := deadline - time.monotonic()) > 0:
            before, asked = self._reader.places, min(lot, wanted)
            messages = self._reader.read(asked, left)
            polled.add(messages, first_of_run(before, self._reader.places, len(messages)))
            if len(messages) < asked:
                break
            wanted -= asked
            room -= _SAMPLED * sum(map(len, messages[::_SAMPLED]))
            del messages  # So that the next lot reuses their memory.

    def _explain(self, decoded: Decoded, polled: PolledMessages) -> None:
        if decoded.hint:
            self._log.warning("hint", "%s", decoded.hint)
        for reason, row in first_of_each(decoded.rejections):
            partition, offset = polled.origin(row)
            self._log.warning(
                reason,
                "Rejected topic %s partition %s offset %s as %s: %s",
                *(*partition, offset, reason, REASONS[reason]),
            )
