"""Reads records from text in any supported format, as it arrives in chunks of any size."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from streamq.errors import StreamqError
from streamq.ingest.decoder import Decoder
from streamq.ingest.formats.detect import detect_format
from streamq.ingest.formats.encoding import Transcoder
from streamq.ingest.formats.format import TextFormat
from streamq.ingest.pieces import text_pieces
from streamq.ingest.reasons import CODE
from streamq.ingest.records import Records


class TextReader:
    """Detects a text's format and parses it. Between calls it buffers at most one record."""

    def __init__(self, decoder: Decoder) -> None:
        self._decoder = decoder
        self._max_bytes = decoder.config.max_message_bytes
        self._transcoder = Transcoder(decoder.config.encoding)
        self._format: TextFormat | None = None
        self._pending = b""
        self._line = 1
        self._skipping_line = False
        self._fallback_noted = False

    def feed_in_pieces(self, chunk: bytes, final: bool) -> Iterator[Records]:
        """Like `feed`, but a chunk of very many records gives several batches."""

        def separators() -> bytes:
            if self._format and not self._format.line_based:
                return b"\n,}"
            return b"\n," if b"[" in chunk or not self._format else b"\n"

        for piece in text_pieces(chunk, separators):
            if records := self.feed(chunk[piece], final and piece.stop == len(chunk)):
                yield records

    def feed(self, chunk: bytes, final: bool = False) -> Records | None:
        """Return the records that `chunk` completes, if any. Set `final` on the last call."""
        text = self._transcoder.feed(chunk, final)
        if self._skipping_line:
            _, newline, text = text.partition(b"\n")
            self._skipping_line, self._line = not newline, self._line + len(newline)
        self._pending += text
        if self._format is None:
            if not (detected := detect_format(self._pending, self._decoder, final)):
                return None
            self._format, title_bytes = detected
            self._consume(title_bytes)
        block = self._pending
        if self._format.line_based and not final:
            block = block[: block.rfind(b"\n") + 1]
        records, consumed = self._format.read(block, self._line, final)
        self._consume(consumed)
        if not consumed and not len(records) and len(self._pending) > self._max_bytes:
            return self._handle_oversized_record(self._format)
        if len(records) and self._transcoder.used_fallback and not self._fallback_noted:
            records, self._fallback_noted = (
                replace(records, notes={**records.notes, "not_utf8": 1}),
                True,
            )
        return records if len(records) else None

    def _consume(self, size: int) -> None:
        size = min(size, len(self._pending))
        # NumPy counts several times as fast as `bytes.count`.
        self._line += int(np.count_nonzero(np.frombuffer(self._pending, np.uint8, size) == 10))
        self._pending = self._pending[size:]

    def _handle_oversized_record(self, text_format: TextFormat) -> Records | None:
        """Bound the buffer when an unfinished record has grown past the size limit.

        A single line is rejected, and the rest of it is skipped as it arrives. A format that is not
        line-based cannot find the next record, so that raises `StreamqError`.
        """
        if not text_format.line_based:
            raise StreamqError(
                f"line {self._line}: a record runs past {self._max_bytes:,} bytes. "
                "Look for an unclosed brace, or raise --max-message-bytes above its size."
            )
        # A quote is still open on an earlier line. Keep just enough of the last line to show that
        # it is too large.
        if b"\n" in self._pending:
            self._pending = self._pending[: self._pending.rfind(b"\n") + self._max_bytes + 3]
            return None
        self._pending, self._skipping_line = b"", True
        return Records({}, np.array([self._line]), np.array([CODE["too_large"]], np.uint8), dict)
