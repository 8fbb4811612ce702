"""Decodes an endless stream as it arrives, as in `tail -F access.log | streamq run -`."""

import io
import os
import queue
import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import BinaryIO

from streamq.ingest.decoded import Decoded
from streamq.ingest.decoder import Decoder
from streamq.ingest.files import STDIN, errors_prefixed_with
from streamq.ingest.formats.reader import TextReader
from streamq.ingest.records import Records

_CHUNK_BYTES = 2**16
_MAX_QUEUED_CHUNKS = 64


class StreamReader:
    """Reads `stream` on a background thread.

    Nothing else may have read from `stream`, because this bypasses its buffer.
    """

    def __init__(self, stream: BinaryIO, decoder: Decoder) -> None:
        self._decoder = decoder
        self._reader = TextReader(decoder)
        self._chunks: queue.Queue[bytes | OSError] = queue.Queue(_MAX_QUEUED_CHUNKS)
        self._parts: deque[Records] = deque()
        self._batches: Iterator[Records] | None = None
        self._closed = False
        threading.Thread(
            target=self._fill_queue, args=(stream,), name="follow", daemon=True
        ).start()

    @property
    def ended(self) -> bool:
        """True once the stream has closed and `read` has returned the last of it."""
        return self._closed and not self._parts and not self._batches

    def read(self, timeout: float, arrival_ms: int) -> Decoded | None:
        """Decode the next complete records, or return None if none come in `timeout` seconds."""
        deadline = time.monotonic() + timeout
        while not self.ended and not self._parts:
            with errors_prefixed_with(STDIN):
                if not self._batches:
                    if not (chunks := self._take_chunks(max(deadline - time.monotonic(), 0))):
                        break
                    self._closed = b"" in chunks
                    self._batches = self._reader.feed_in_pieces(b"".join(chunks), self._closed)
                records = next(self._batches, None)
            if records:
                self._parts.extend(self._decoder.parts(records))
            else:
                self._batches = None
                if time.monotonic() >= deadline:
                    break
        return self._decoder.interpret(self._parts.popleft(), arrival_ms) if self._parts else None

    def _take_chunks(self, timeout: float) -> list[bytes]:
        """Wait up to `timeout` seconds for one chunk, and then take those already queued."""
        chunks: list[bytes] = []
        with suppress(queue.Empty):
            while len(chunks) < _MAX_QUEUED_CHUNKS:
                chunk = self._chunks.get(timeout=0 if chunks else timeout)
                if isinstance(chunk, OSError):
                    raise chunk
                chunks.append(chunk)
        return chunks

    def _fill_queue(self, stream: BinaryIO) -> None:
        """Queue each chunk or read error, and then an empty chunk to signal the end."""
        # Read the file descriptor directly. A thread that is blocked in a buffered read holds a
        # lock, which makes the interpreter abort at exit.
        try:
            read = partial(os.read, stream.fileno())
        except io.UnsupportedOperation:
            read = partial(stream.read)
        try:
            while chunk := read(_CHUNK_BYTES):
                self._chunks.put(chunk)
        except OSError as error:
            self._chunks.put(error)
        self._chunks.put(b"")
