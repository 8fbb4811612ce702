"""Unpacks compressed files and zip archives, which it recognizes by their first bytes."""

import bz2
import gzip
import io
import lzma
import re
import shutil
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import IO, Any, cast

from streamq.errors import StreamqError
from streamq.formatting import printable

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

__all__ = ["DECOMPRESSION_ERRORS", "PeekableStream", "unpack_files", "zstd"]

DECOMPRESSION_ERRORS = (
    zlib.error,
    lzma.LZMAError,
    zstd.ZstdError,
    zipfile.BadZipFile,
    gzip.BadGzipFile,
)
"""The exceptions that reading damaged compressed data can raise."""

_MAX_LAYERS = 4
_DECOMPRESSORS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18": zstd.open,
    rb"BZh[1-9](1AY|\x17rE)": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
_UNSUPPORTED_FORMATS = {
    rb"\xd0\xcf\x11\xe0": "an Excel workbook. Save it as CSV",
    rb"Obj\x01": "an Avro container file. Convert it to Parquet or JSON lines",
    rb"ARROW1": "an Arrow file. Convert it to Parquet",
    rb"(?s).{257}ustar(\x00|  \x00)": "a tar archive. Unpack it first",
}
_IGNORED_MEMBERS = re.compile(
    r"(^|/)($|__MACOSX/|\.[^/.]|(readme|licen[cs]e)[^/]*$|thumbs\.db$)", re.I
)
"""The members of a zip archive that hold no data: folders, hidden files, readmes and the like."""


class PeekableStream(io.RawIOBase):
    """A stream whose first bytes are available in `head` without being consumed.

    If `on_read` is given, it is called with the size of each read.
    """

    def __init__(self, stream: IO[bytes], on_read: Callable[[int], None] | None = None) -> None:
        self._stream, self._on_read = stream, on_read
        self.head = self._unread = stream.read(512)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._unread[: len(buffer)]
        self._unread = self._unread[len(data) :]
        data += self._stream.read(len(buffer) - len(data))
        buffer[: len(data)] = data
        if self._on_read:
            self._on_read(len(data))
        return len(data)

    def seekable(self) -> bool:
        """Only a plain file counts, because seeking in a compressed one decompresses it again."""
        return isinstance(self._stream, io.BufferedReader) and self._stream.seekable()

    def seek(self, offset: int, whence: int = 0) -> int:
        offset -= len(self._unread) if whence == io.SEEK_CUR else 0
        self._unread = b""
        return self._stream.seek(offset, whence)

    @contextmanager
    def on_disk(self) -> Iterator[IO[bytes]]:
        """Provide the contents as a real file: the original if possible, or a temporary copy."""
        if self.seekable():
            self.seek(0)
            yield self._stream
            return
        with tempfile.TemporaryFile() as copy:
            shutil.copyfileobj(self, copy)
            copy.seek(0)
            yield copy


def unpack_files(
    name: str, source: PeekableStream, layers: int = 0
) -> Iterator[tuple[str, PeekableStream]]:
    """Yield the name and the uncompressed stream of each file in `source`.

    `layers` counts the layers of compression or archiving that have already been removed.
    """
    if layers > _MAX_LAYERS:
        raise StreamqError(f"it is packed more than {_MAX_LAYERS} times over. Unpack it first.")
    for magic, problem in _UNSUPPORTED_FORMATS.items():
        if re.match(magic, source.head):
            raise StreamqError(f"this is {problem}.")
    for magic, decompress in _DECOMPRESSORS.items():
        if re.match(magic, source.head):
            with decompress(cast(IO[bytes], source)) as inner:
                yield from unpack_files(name, PeekableStream(inner), layers + 1)
            return
    if not source.head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        yield name, source
    elif source.seekable():
        yield from _zip_members(name, cast(IO[bytes], source), layers)
    else:
        with source.on_disk() as file:
            yield from _zip_members(name, file, layers)


def _zip_members(name: str, file: IO[bytes], layers: int) -> Iterator[tuple[str, PeekableStream]]:
    """Unpack each data file of a zip archive. A sole member keeps the archive's name."""
    with _zip_errors():
        archive = zipfile.ZipFile(file)
    if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
        raise StreamqError("this is a spreadsheet workbook. Save it as CSV.")
    members = [
        member for member in archive.infolist() if not _IGNORED_MEMBERS.search(member.filename)
    ]
    for member in members:
        with _zip_errors():
            inner = archive.open(member)
        with inner:
            path = f"{name}/{printable(member.filename)}"
            yield from unpack_files(
                name if len(members) == 1 else path, PeekableStream(inner), layers + 1
            )


@contextmanager
def _zip_errors() -> Iterator[None]:
    """Turn the errors that `zipfile` raises for an unreadable archive into a `StreamqError`."""
    try:
        yield
    except (RuntimeError, ValueError):
        raise StreamqError(
            "the zip archive is encrypted, damaged or packed in an unusual way. Unpack it first."
        ) from None
