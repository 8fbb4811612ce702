"""Text of any format to records, as its bytes arrive in pieces of any size."""

from dataclasses import replace

import numpy as np

from streamq.errors import StreamqError
from streamq.ingest.decoder import Decoder
from streamq.ingest.formats.detect import detect_format
from streamq.ingest.formats.encoding import Transcoder
from streamq.ingest.formats.format import Format
from streamq.ingest.reasons import CODE
from streamq.ingest.records import Records


class TextReader:
    """Between calls it holds at most one record's worth of text."""

    def __init__(self, decoder: Decoder) -> None:
        self._decoder = decoder
        self._max_bytes = decoder.config.max_message_bytes
        self._transcoder = Transcoder(decoder.config.encoding)
        self._format: Format | None = None
        self._pending = b""
        self._line = 1
        self._skipping = False
        self._noted = False

    def feed(self, piece: bytes, final: bool = False) -> Records | None:
        """The records that `piece` completes, if any."""
        text = self._transcoder.feed(piece, final)
        if self._skipping:
            _, newline, text = text.partition(b"\n")
            self._skipping, self._line = not newline, self._line + len(newline)
        self._pending += text
        if self._format is None:
            if not (sniffed := detect_format(self._pending, self._decoder, final)):
                return None
            self._format, title = sniffed
            self._consume(title)
        block = self._pending
        if self._format.by_line and not final:
            block = block[: block.rfind(b"\n") + 1]
        records, used = self._format.read(block, self._line, final)
        self._consume(used)
        if not used and not len(records) and len(self._pending) > self._max_bytes:
            return self._overflow(self._format)
        if len(records) and self._transcoder.guessed and not self._noted:
            records, self._noted = replace(records, notes={**records.notes, "not_utf8": 1}), True
        return records if len(records) else None

    def _consume(self, size: int) -> None:
        self._line += self._pending.count(b"\n", 0, size)
        self._pending = self._pending[size:]

    def _overflow(self, form: Format) -> Records | None:
        if not form.by_line:
            raise StreamqError(
                f"line {self._line}: a record runs past {self._max_bytes:,} bytes. "
                "Look for an unclosed brace, or raise max_message_bytes."
            )
        if b"\n" in self._pending:  # A quote is still open on an earlier line.
            self._pending = self._pending[: self._pending.rfind(b"\n") + self._max_bytes + 3]
            return None
        self._pending, self._skipping = b"", True
        return Records({}, np.array([self._line]), np.array([CODE["too_large"]], np.uint8), list)
