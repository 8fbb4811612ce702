"""Follows a stream that never ends, as in `tail -F access.log | streamq run -`."""

import io
import os
import queue
import threading
import time
from collections import deque
from contextlib import suppress
from functools import partial
from typing import BinaryIO

from streamq.ingest.decoded import Decoded
from streamq.ingest.decoder import Decoder
from streamq.ingest.files import STDIN, naming
from streamq.ingest.formats.reader import TextReader
from streamq.ingest.records import Records

_PIECE_BYTES = 2**16
_QUEUED_PIECES = 64


class StreamReader:
    """Reads `stream` on a thread of its own. Nothing else may have read from it."""

    def __init__(self, stream: BinaryIO, decoder: Decoder) -> None:
        self._decoder = decoder
        self._reader = TextReader(decoder)
        self._pieces: queue.Queue[bytes | OSError] = queue.Queue(_QUEUED_PIECES)
        self._parts: deque[Records] = deque()
        self._closed = False
        threading.Thread(target=self._pump, args=(stream,), name="follow", daemon=True).start()

    @property
    def ended(self) -> bool:
        """True once the stream has closed and `read` has returned the last of it."""
        return self._closed and not self._parts

    def read(self, timeout: float, arrival_ms: int) -> Decoded | None:
        """The next events that are complete. Waits up to `timeout` seconds."""
        deadline = time.monotonic() + timeout
        while not self._closed and not self._parts:
            with naming(STDIN):
                pieces = self._take(max(deadline - time.monotonic(), 0))
                self._closed = b"" in pieces
                records = self._reader.feed(b"".join(pieces), self._closed) if pieces else None
            if records:
                self._parts.extend(self._decoder.parts(records))
            if time.monotonic() >= deadline:
                break
        return self._decoder.interpret(self._parts.popleft(), arrival_ms) if self._parts else None

    def _take(self, timeout: float) -> list[bytes]:
        pieces: list[bytes] = []
        with suppress(queue.Empty):
            while len(pieces) < _QUEUED_PIECES:
                piece = self._pieces.get(timeout=0 if pieces else timeout)
                if isinstance(piece, OSError):
                    raise piece
                pieces.append(piece)
        return pieces

    def _pump(self, stream: BinaryIO) -> None:
        # A thread blocked in a buffered read holds a lock that aborts the interpreter at exit.
        try:
            read = partial(os.read, stream.fileno())
        except io.UnsupportedOperation:
            read = partial(stream.read)
        try:
            while piece := read(_PIECE_BYTES):
                self._pieces.put(piece)
        except OSError as error:
            self._pieces.put(error)
        self._pieces.put(b"")
