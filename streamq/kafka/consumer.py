"""Polls the input topics, decodes the messages into events, and reports the rejected ones."""

import logging
import time
from collections import Counter
from collections.abc import Callable, Container
from dataclasses import replace
from threading import Event

from streamq.config import Config
from streamq.ingest.decoded import Decoded, TemporaryError
from streamq.ingest.decoder import Decoder
from streamq.ingest.reasons import REASONS
from streamq.ingest.source import SourceBatch, first_row_per_reason
from streamq.kafka.clients import Clients
from streamq.kafka.dead_letters import DeadLetters
from streamq.kafka.partition_reader import PartitionReader
from streamq.kafka.polled_messages import PolledMessages, origin_if_consecutive
from streamq.kafka.positions import Partition, Positions
from streamq.kafka.watermarks import WatermarkPoller
from streamq.throttled_log import ThrottledLog

# A poll collects the messages for one batch of events, in one or more `consume()` calls.
_FIRST_POLL_MESSAGES, _MAX_POLL_MESSAGES = 100, 20_000
_POLL_ROWS, _POLL_BYTES = 1_000_000, 2**22
_POLL_SECONDS = 0.1
# The size of one `consume()` call. Above the maximum, the message objects outgrow the CPU cache.
_MIN_CONSUME_MESSAGES, _MAX_CONSUME_MESSAGES = 1000, 5000
# After each `consume()` the reader asks for the position of every partition. To spread that cost,
# a call takes more messages when there are more partitions.
_CONSUME_MESSAGES_PER_PARTITION = 60
_SIZE_SAMPLE_STEP = 31  # The bytes consumed are estimated from one message in this many.
_RETRY_SECONDS = 1.0


class EventConsumer:
    """Reads the input topics as batches of decoded events."""

    def __init__(
        self, config: Config, clients: Clients, stop: Event, clock: Callable[[], float] = time.time
    ) -> None:
        self._decoder = Decoder(config)
        self._stop = stop
        self._clock = clock
        self._log = ThrottledLog(logging.getLogger(__name__))
        # Lag is measured to the end offsets, not the last stable offsets: events held back by a
        # producer's open transaction are missing from the report, so they count as lag.
        self.watermark_poller = WatermarkPoller(clients, config.topic, stop)
        from_end = clients.properties.get("auto.offset.reset") in ("latest", "largest", "end")
        self._initial_positions = self.watermark_poller.latest.ends if from_end else {}
        self._dead_letters = None
        if config.dead_letter_topic:
            self._dead_letters = DeadLetters(
                clients, config.dead_letter_topic, self.watermark_poller, stop
            )
        self._reader = PartitionReader(clients, self.watermark_poller)
        self._poll_size = _FIRST_POLL_MESSAGES
        self._polled = self._new_batch()
        self.positions: Positions = {}
        """The positions just after the last messages whose events `read` has returned."""
        self.watermark_poller.start()

    def start(
        self,
        positions: Positions,
        only: Container[Partition] | None = None,
        until: Positions | None = None,
    ) -> None:
        """Start or restart reading, as `PartitionReader.start` does.

        A partition with no position is read from its start offset. If the user's
        `auto.offset.reset` is `latest`, it is read from the end offset that it had when this
        consumer was created.
        """
        starts = self.watermark_poller.latest.starts
        self._reader.start({**starts, **self._initial_positions, **positions}, only, until)
        self.positions, self._polled = self._reader.positions, self._new_batch()

    def read(self) -> SourceBatch:
        """Poll once and return the decoded batch, which may be empty.

        If the messages cannot be decoded yet, as when the schema registry is down, they are kept
        and the next call tries them again.
        """
        polled = self._polled
        if not polled.values:
            self._poll(polled)
        try:
            decoded = self._decoder.decode_messages(polled, int(self._clock() * 1000))
        except TemporaryError as error:
            self._log.warning("paused", "Paused, and trying again: %s", error)
            self._stop.wait(_RETRY_SECONDS)
            return SourceBatch()
        self.positions, self._polled = self._reader.positions, self._new_batch()
        if polled.values:
            # A message that holds a histogram or an array can decode to thousands of rows, so size
            # the next poll by the rows and the bytes per message in this one.
            max_messages = len(polled.values) * _POLL_ROWS // max(decoded.rows, 1)
            sampled = polled.values[::_SIZE_SAMPLE_STEP]
            size = sum(len(value) for value in sampled if value) // len(sampled)
            max_messages = min(max_messages, 2 * _POLL_BYTES // max(size, 1))
            self._poll_size = max(min(max_messages, 2 * self._poll_size, _MAX_POLL_MESSAGES), 1)
        notes = Counter(decoded.notes) + Counter(self._reader.take_notes())
        self._log_rejections(decoded, polled)
        if self._dead_letters:
            for row, reason in decoded.rejections.by_row():
                self._dead_letters.send(polled.message(row), reason)
            notes += self._dead_letters.take_notes()
        return replace(SourceBatch.of(decoded), notes=notes)

    def close(self) -> None:
        self.watermark_poller.close()
        self._reader.close()
        if self._dead_letters:
            self._dead_letters.close()

    def _new_batch(self) -> PolledMessages:
        return PolledMessages(self._decoder.envelope_columns, restorable=bool(self._dead_letters))

    def _poll(self, polled: PolledMessages) -> None:
        """Add messages to `polled` until a limit on their number, bytes or time is reached."""
        consume_size = min(
            max(_MIN_CONSUME_MESSAGES, _CONSUME_MESSAGES_PER_PARTITION * len(self.positions)),
            _MAX_CONSUME_MESSAGES,
        )
        messages_left, bytes_left = self._poll_size, _POLL_BYTES
        deadline = time.monotonic() + _POLL_SECONDS
        while (
            messages_left and bytes_left > 0 and (seconds_left := deadline - time.monotonic()) > 0
        ):
            before, requested = self._reader.positions, min(consume_size, messages_left)
            messages = self._reader.read(requested, seconds_left)
            count = len(messages)
            bytes_left -= _SIZE_SAMPLE_STEP * sum(map(len, messages[::_SIZE_SAMPLE_STEP]))
            polled.add(messages, origin_if_consecutive(before, self._reader.positions, count))
            if count < requested:
                break
            messages_left -= requested

    def _log_rejections(self, decoded: Decoded, polled: PolledMessages) -> None:
        """Log the topic, partition and offset of the first message rejected for each reason."""
        if decoded.hint:
            self._log.warning("hint", "%s", decoded.hint)
        for reason, row in first_row_per_reason(decoded.rejections):
            partition, offset = polled.origin(row)
            self._log.warning(
                reason,
                "Rejected topic %s partition %s offset %s as %s: %s",
                *(*partition, offset, reason, REASONS[reason]),
            )
