"""Converts text in any encoding, with any line ending, to UTF-8 with newlines, chunk by chunk."""

import codecs
import re

from streamq.errors import ConfigError, StreamqError

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_UNDECODED_BYTES = re.compile("[\udc80-\udcff]")
_WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)
}
_LINE_ENDING = re.compile(rb"\n|\r+[^\r]")
_BYTES_TO_DETECT = 4


class Transcoder:
    """Converts one stream of text. `encoding` is the name of a codec, or "auto" to detect it."""

    def __init__(self, encoding: str) -> None:
        self._configured = None if encoding == "auto" else encoding
        self._encoding = "utf-8"
        self._decoder: codecs.IncrementalDecoder | None = None
        self._head = b""
        self._started = False
        self._newline: bytes | None = None
        self._pending_return = b""
        self.used_fallback = False
        """Whether some bytes were not UTF-8, and were read as Windows-1252."""

    def feed(self, chunk: bytes, final: bool) -> bytes:
        """Convert the next chunk. Some bytes may be held back until a later call."""
        if self._decoder is None:
            chunk = self._head = self._head + chunk
            if len(chunk) < _BYTES_TO_DETECT and not final and b"\n" not in chunk:
                return b""
            self._encoding = _detect_encoding(chunk, self._configured)
            errors = (
                "surrogateescape"
                if self._encoding == "utf-8" and not self._configured
                else "strict"
            )
            self._decoder = codecs.getincrementaldecoder(self._encoding)(errors)
        text = self._to_utf8(self._decoder, chunk)
        if text and not self._started:
            text, self._started = text.removeprefix(codecs.BOM_UTF8), True
        if final:
            text = text.removesuffix(b"\x1a")  # The end-of-file mark of DOS.
        return self._normalize_newlines(text)

    def _normalize_newlines(self, text: bytes) -> bytes:
        """Turn carriage returns into newlines, if the first line ends in a return alone."""
        if self._newline is None:
            text = self._pending_return + text
            if not (ending := _LINE_ENDING.search(text)):
                self._pending_return = b"\r" if text.endswith(b"\r") else b""
                return text.rstrip(b"\r")
            self._newline = b"\n" if b"\n" in ending[0] else b"\r"
        return text if self._newline == b"\n" else re.sub(rb"\r\n?", b"\n", text)

    def _to_utf8(self, decoder: codecs.IncrementalDecoder, chunk: bytes) -> bytes:
        if self._encoding == "utf-8" and chunk.isascii() and not decoder.getstate()[0]:
            return chunk
        try:
            text = decoder.decode(chunk)
        except UnicodeError:
            raise ConfigError(
                f"the text is not valid {self._encoding}. Name its encoding with --encoding."
            ) from None
        if _UNDECODED_BYTES.search(text):
            text, self.used_fallback = text.translate(_WINDOWS_1252), True
        return text.encode(errors="surrogatepass")


def _detect_encoding(head: bytes, configured: str | None) -> str:
    """Return the encoding of the text that starts with `head`.

    A byte-order mark overrides the configured encoding. UTF-16 without one is recognized by its
    zero bytes. Raises `StreamqError` if the data does not look like text.
    """
    for bom, encoding in _BYTE_ORDER_MARKS.items():
        if head.startswith(bom):
            return encoding
    if configured:
        return codecs.lookup(configured).name
    sample = head[:1024]
    even, odd = sample[::2].count(0), sample[1::2].count(0)
    if max(even, odd) > len(sample) / 4 and min(even, odd) <= len(sample) / 50:
        return "utf-16-be" if even > odd else "utf-16-le"
    if len(re.findall(rb"[\x00-\x08\x0e-\x1a]", sample)) > 1 + len(sample) / 50:
        raise StreamqError(
            "this is not text, Parquet, or an archive of them. Export it as CSV or JSON lines, "
            "or for OpenTelemetry's Protobuf pass --format otlp."
        )
    return "utf-8"
