"""Reads files and standard input as batches of events, in bounded memory."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path

import polars as pl

from streamq.errors import StreamqError
from streamq.formatting import printable
from streamq.ingest.archives import DAMAGE, PeekableStream, contents
from streamq.ingest.dataframes import DataFrameReader
from streamq.ingest.decoded import Decoded
from streamq.ingest.decoder import Decoder
from streamq.ingest.formats.reader import TextReader
from streamq.ingest.records import Records

STDIN = "standard input"

_BLOCK_BYTES = 4 * 2**20
_PARQUET_ROWS = 250_000


def read_files(
    paths: Sequence[str], decoder: Decoder, arrival_ms: int, progress: Callable[[int], None]
) -> Iterator[tuple[str, Decoded]]:
    """Each batch, with its file's name. `progress` is told of the bytes on disk as they are read.

    Raises `StreamqError`, which names the file, if one cannot be read or lacks a needed field.
    """
    for path in paths:
        present: set[str] = set()
        current, found = None, None
        for name, records in read_records(path, decoder, progress):
            if name != current:
                _require_fields(current, decoder, present, found)
                current, present, found = name, set(), None
            present.update(records.columns)
            if found is None and not records.faults.all():
                found = records.found()
            for part in decoder.parts(records):
                yield name, replace(decoder.interpret(part, arrival_ms), hint=None)
        _require_fields(current, decoder, present, found)


def _require_fields(
    name: str | None, decoder: Decoder, present: set[str], found: Sequence[str] | None
) -> None:
    """JSON has no header, so only its end shows that no record has a field."""
    if name is not None and found is not None:
        with naming(name):
            decoder.fields.require(present, lambda: found)


def read_records(
    path: str, decoder: Decoder, progress: Callable[[int], None]
) -> Iterator[tuple[str, Records]]:
    """The records of one file, or of each file in an archive, with that file's name."""
    name = STDIN if path == "-" else printable(path)
    with naming(name):
        meter = _Meter(progress, None if path == "-" else Path(path))
        opened = nullcontext(sys.stdin.buffer) if path == "-" else Path(path).open("rb")  # noqa: SIM115
    with opened as stream:
        with naming(name):
            members = contents(name, PeekableStream(stream, meter.add))
        while True:
            with naming(name):
                member, source = next(members, (name, None))
            if source is None:
                break
            with naming(member):
                parquet = source.head.startswith(b"PAR1\x15")
                batches = _parquet(source, decoder, meter) if parquet else _text(source, decoder)
                yield from ((member, records) for records in batches)
    meter.add(meter.size or 0)


@contextmanager
def naming(name: str) -> Iterator[None]:
    """Turn a failure to read into one line that starts with the file's name."""
    try:
        yield
    except StreamqError as error:
        raise type(error)(f"{name}: {error}") from None
    except EOFError:
        raise StreamqError(f"{name}: the compressed data is cut short. Copy it again.") from None
    except DAMAGE:
        raise StreamqError(f"{name}: the archive is damaged or cut short. Copy it again.") from None
    except IsADirectoryError:
        raise StreamqError(f"{name}: this is a folder. Name the files in it.") from None
    except OSError as error:
        raise StreamqError(f"{name}: cannot read it: {error.strerror or error}.") from None


class _Meter:
    """Passes on increments that add up to a file's size, even if some bytes are read twice."""

    def __init__(self, progress: Callable[[int], None], path: Path | None) -> None:
        self.size = path.stat().st_size if path and path.is_file() else None
        self._progress, self._told = progress, 0

    def add(self, size: int) -> None:
        if size := size if self.size is None else min(size, self.size - self._told):
            self._told += size
            self._progress(size)


def _text(source: PeekableStream, decoder: Decoder) -> Iterator[Records]:
    reader = TextReader(decoder)
    piece = source.read(_BLOCK_BYTES)
    while piece:
        following = source.read(_BLOCK_BYTES)
        if records := reader.feed(piece, final=not following):
            yield records
        piece = following


def _parquet(source: PeekableStream, decoder: Decoder, meter: _Meter) -> Iterator[Records]:
    with source.on_disk() as file:
        try:
            table = pl.scan_parquet(file)
            reader = DataFrameReader(decoder.fields, table.collect_schema())
            total, done = table.select(pl.len()).collect().item(), 0
            for frame in table.select(reader.selection).collect_batches(chunk_size=_PARQUET_ROWS):
                yield reader.read(frame, done + 1)
                done += frame.height
                meter.add((meter.size or 0) * frame.height // max(total, 1))
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException):
            raise StreamqError("the Parquet file is damaged or cut short. Copy it again.") from None
