"""Reads files and standard input as batches of events, in bounded memory."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from functools import partial
from itertools import groupby
from operator import itemgetter
from pathlib import Path

import polars as pl

from streamq.errors import StreamqError
from streamq.formatting import printable
from streamq.ingest.archives import DECOMPRESSION_ERRORS, PeekableStream, unpack_files
from streamq.ingest.dataframes import DataFrameReader
from streamq.ingest.decoded import Decoded
from streamq.ingest.decoder import Decoder
from streamq.ingest.field_sample import SAMPLE_RECORDS
from streamq.ingest.finite_input import decode_finite
from streamq.ingest.formats.reader import TextReader
from streamq.ingest.otlp.files import is_binary, read_binary
from streamq.ingest.records import Records

STDIN = "standard input"

_BLOCK_BYTES = 4 * 2**20
_PARQUET_ROWS = 100_000


def read_files(
    paths: Sequence[str], decoder: Decoder, arrival_ms: int, progress: Callable[[int], None]
) -> Iterator[tuple[str, Decoded]]:
    """Yield each decoded batch with the name of its file. The path `-` is standard input.

    `progress` is called with the number of bytes newly read, as they are stored on disk. Raises
    `StreamqError`, which names the file, if a file cannot be read or lacks a required field.
    """
    for path in paths:
        for name, named in groupby(read_records(path, decoder, progress), itemgetter(0)):
            batches = (records for _, records in named)
            again = partial(_read_again, path, name, decoder) if _is_file(path) else None
            for decoded in decode_finite(decoder, batches, again, arrival_ms, f"{name}: "):
                yield name, replace(decoded, hint=None)


def _is_file(path: str) -> bool:
    """Whether `path` can be read twice, which a pipe cannot."""
    return path != "-" and not path.startswith("/dev/") and Path(path).is_file()


def _read_again(path: str, name: str, decoder: Decoder) -> Iterator[Records]:
    named = read_records(path, decoder, lambda _: None)
    return (records for member, records in named if member == name)


def read_records(
    path: str, decoder: Decoder, progress: Callable[[int], None]
) -> Iterator[tuple[str, Records]]:
    """Yield batches of records from a file, or from each file in an archive, with its name."""
    name = STDIN if path == "-" else printable(path)
    with errors_prefixed_with(name):
        meter = _ProgressMeter(progress, None if path == "-" else Path(path))
        opened = nullcontext(sys.stdin.buffer) if path == "-" else Path(path).open("rb")  # noqa: SIM115
    with opened as stream:
        with errors_prefixed_with(name):
            members = unpack_files(name, PeekableStream(stream, meter.add))
        while True:
            with errors_prefixed_with(name):
                member, source = next(members, (name, None))
            if source is None:
                break
            with errors_prefixed_with(member):
                if source.head.startswith(b"PAR1\x15"):
                    batches = _read_parquet(source, decoder, meter)
                elif decoder.config.format == "otlp" and is_binary(source.head):
                    limit = decoder.config.max_message_bytes
                    batches = read_binary(source, decoder.readers.for_messages, limit)
                else:
                    batches = _read_text(source, decoder)
                yield from ((member, records) for records in batches)
    meter.add(meter.size or 0)


@contextmanager
def errors_prefixed_with(name: str) -> Iterator[None]:
    """Turn any failure to read into a one-line `StreamqError` that starts with `name`."""
    try:
        yield
    except StreamqError as error:
        error.args = (f"{name}: {error}",)
        raise
    except EOFError:
        raise StreamqError(f"{name}: the compressed data is cut short. Copy it again.") from None
    except DECOMPRESSION_ERRORS:
        raise StreamqError(f"{name}: the archive is damaged or cut short. Copy it again.") from None
    except IsADirectoryError:
        raise StreamqError(f"{name}: this is a folder. Name the files in it.") from None
    except OSError as error:
        raise StreamqError(f"{name}: cannot read it: {error.strerror or error}.") from None


class _ProgressMeter:
    """Reports increments that add up to the file's size, even if some bytes are read twice."""

    def __init__(self, progress: Callable[[int], None], path: Path | None) -> None:
        self.size = path.stat().st_size if path and path.is_file() else None
        self._progress, self._reported = progress, 0

    def add(self, size: int) -> None:
        if size := size if self.size is None else min(size, self.size - self._reported):
            self._reported += size
            self._progress(size)


def _read_text(source: PeekableStream, decoder: Decoder) -> Iterator[Records]:
    reader = TextReader(decoder)
    chunk = source.read(_BLOCK_BYTES)
    while chunk:
        next_chunk = source.read(_BLOCK_BYTES)
        yield from reader.feed_in_pieces(chunk, final=not next_chunk)
        chunk = next_chunk


def _read_parquet(
    source: PeekableStream, decoder: Decoder, meter: _ProgressMeter
) -> Iterator[Records]:
    with source.on_disk() as file:
        try:
            table = pl.scan_parquet(file)
            head = table.head(SAMPLE_RECORDS).collect()
            reader = DataFrameReader(decoder.fields, head)
            total, rows_read = table.select(pl.len()).collect().item(), 0
            for frame in table.select(reader.selection).collect_batches(chunk_size=_PARQUET_ROWS):
                yield reader.read(frame, rows_read + 1)
                rows_read += frame.height
                meter.add((meter.size or 0) * frame.height // max(total, 1))
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException):
            raise StreamqError("the Parquet file is damaged or cut short. Copy it again.") from None
