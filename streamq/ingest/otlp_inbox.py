"""A source of the batches that are pushed to the monitor, and what each sender is told of them."""

import logging
import queue
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import replace

from streamq.config import Config
from streamq.ingest.decoder import Decoder, Messages
from streamq.ingest.reasons import REASONS
from streamq.ingest.source import SourceBatch, SourcePosition
from streamq.throttled_log import ThrottledLog

Receipt = Future[Counter[str]]
"""Gives a batch's rejections by reason, once it will be counted. Until then it can be cancelled."""

_READ_SECONDS = 0.1
_READ_BYTES = 2**22


class Inbox:
    """An `EventSource`. A batch that it has answered is in the state before a clean stop."""

    def __init__(self, config: Config, clock: Callable[[], float] = time.time) -> None:
        self._decoder, self._clock = Decoder(config), clock
        self._waiting: queue.SimpleQueue[tuple[list[bytes], Receipt]] = queue.SimpleQueue()
        self._unread: queue.SimpleQueue[str] = queue.SimpleQueue()
        self._log = ThrottledLog(logging.getLogger(__name__))

    def submit(self, batch: bytes) -> Receipt:
        """It may be called on any thread. The caller limits how many batches wait."""
        receipt: Receipt = Future()
        waiting = [batch]
        receipt.add_done_callback(lambda _: waiting.clear())  # A cancelled one frees its memory.
        self._waiting.put((waiting, receipt))
        return receipt

    def reject(self, reason: str) -> None:
        """Count a batch that could not even be unpacked. It may be called on any thread."""
        self._unread.put(reason)

    def start(self, position: SourcePosition) -> None:
        """Do nothing, because what was pushed before cannot be read again."""

    def read(self) -> SourceBatch:
        batches, receipts = self._take()
        batch = self._decode(batches, receipts) if batches else SourceBatch()
        rejected = Counter(batch.rejected)
        rejected.update(self._unread.get() for _ in range(self._unread.qsize()))
        for reason in rejected:
            self._log.warning(reason, "Rejected some OTLP as %s: %s", reason, REASONS[reason])
        return replace(batch, rejected=rejected, complete_as_of=time.monotonic())

    def _decode(self, batches: list[bytes], receipts: list[Receipt]) -> SourceBatch:
        decoded = self._decoder.decode_messages(Messages([*batches]), int(self._clock() * 1000))
        if decoded.hint:
            self._log.warning("hint", "%s", decoded.hint)
        for row, receipt in enumerate(receipts):
            receipt.set_result(Counter(decoded.rejections.of_row(row).counts()))
        return SourceBatch.of(decoded)

    def _take(self) -> tuple[list[bytes], list[Receipt]]:
        """Wait briefly for one batch, and then take those that are already there."""
        batches: list[bytes] = []
        receipts: list[Receipt] = []
        with suppress(queue.Empty):
            while sum(map(len, batches)) < _READ_BYTES:
                waiting, receipt = self._waiting.get(timeout=0 if batches else _READ_SECONDS)
                if receipt.set_running_or_notify_cancel():
                    batches.append(waiting[0])
                    receipts.append(receipt)
        return batches, receipts
