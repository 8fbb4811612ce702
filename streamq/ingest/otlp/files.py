"""Reads the binary files of the Collector's file exporter. Its JSON is read as other JSON is.

Each batch follows its size, in four big-endian bytes, and may be compressed with zstd.
"""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from streamq.errors import StreamqError
from streamq.ingest.archives import PeekableStream, zstd
from streamq.ingest.line_reader import LineReader
from streamq.ingest.reasons import CODE
from streamq.ingest.records import Records
from streamq.ingest.text_column import TextColumn

_SIZE_BYTES = 4
_BLOCK_BYTES = 2**20
_ZSTD = b"\x28\xb5\x2f\xfd"
_SIZED = re.compile(rb"[\x00-\x08]...(\x0a|\{|" + re.escape(_ZSTD) + rb")|\0{4}", re.DOTALL)
_BARE = re.compile(rb"\x0a.*[\x00-\x08\x0e-\x19]", re.DOTALL)
"""A batch's first tag is also a line feed, but later ones are bytes that text does not have."""


def is_binary(head: bytes) -> bool:
    return bool(_SIZED.match(head) or _BARE.match(head))


def read_binary(source: PeekableStream, reader: LineReader, max_bytes: int) -> Iterator[Records]:
    """Rows are the numbers of the batches, from 1. A file may also be one batch with no size."""
    batches = _sized(source, max_bytes) if _SIZED.match(source.head) else _bare(source, max_bytes)
    block: list[bytes] = []
    first, size = 1, 0

    def flush() -> Iterator[Records]:
        nonlocal first, size
        if block and len(records := reader.read(TextColumn.of(block))):
            yield replace(records, rows=records.rows + first)
        first, size = first + len(block), 0
        block.clear()

    for batch in batches:
        if isinstance(batch, str):
            yield from flush()
            yield Records({}, np.array([first]), np.array([CODE[batch]], np.uint8), dict)
            first += 1
        else:
            block.append(batch)
            if (size := size + len(batch) + 1) >= _BLOCK_BYTES:
                yield from flush()
    yield from flush()


def _bare(source: PeekableStream, max_bytes: int) -> Iterator[bytes | str]:
    batch = source.read(max_bytes + 1)
    yield "too_large" if len(batch) > max_bytes else batch


def _sized(source: PeekableStream, max_bytes: int) -> Iterator[bytes | str]:
    """Yield each batch, or the reason to reject it."""
    while prefix := source.read(_SIZE_BYTES):
        if (size := int.from_bytes(prefix)) > max_bytes:
            raise StreamqError(
                f"a batch claims to have {size:,} bytes. The file is damaged, or "
                "--max-message-bytes must be raised."
            )
        if len(prefix) < _SIZE_BYTES or len(batch := source.read(size)) < size:
            yield "truncated"
        else:
            yield _unpacked(batch, max_bytes) if batch.startswith(_ZSTD) else batch


def _unpacked(batch: bytes, max_bytes: int) -> bytes | str:
    decompressor = zstd.ZstdDecompressor()
    try:
        unpacked: bytes = decompressor.decompress(batch, max_bytes + 1)
    except zstd.ZstdError:
        return "bad_batch"
    return (
        "too_large" if len(unpacked) > max_bytes else unpacked if decompressor.eof else "bad_batch"
    )
