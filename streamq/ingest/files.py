"""Reads files and standard input as batches of events, in bounded memory."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path

import polars as pl

from streamq.errors import StreamqError
from streamq.formatting import printable
from streamq.ingest.advice import FieldSample
from streamq.ingest.archives import DECOMPRESSION_ERRORS, PeekableStream, unpack_files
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
    """Yield each decoded batch with the name of its file. The path `-` is standard input.

    `progress` is called with the number of bytes newly read, as they are stored on disk. Raises
    `StreamqError`, which names the file, if a file cannot be read or lacks a required field.
    """
    for path in paths:
        present: set[str] = set()
        current_name, sample = None, None
        for name, records in read_records(path, decoder, progress):
            if name != current_name:
                _require_fields(current_name, decoder, present, sample)
                current_name, present, sample = name, set(), None
            present.update(records.columns)
            if sample is None and not records.reject_codes.all():
                sample = records.sample_fields()
            for part in decoder.parts(records):
                yield name, replace(decoder.interpret(part, arrival_ms), hint=None)
        _require_fields(current_name, decoder, present, sample)


def _require_fields(
    name: str | None, decoder: Decoder, present: set[str], sample: FieldSample | None
) -> None:
    """Raise `ConfigError` if a file that has been read to its end lacks a required field.

    JSON has no header, so only at the end is it known that no record has the field.
    """
    if name is not None and sample is not None:
        with errors_prefixed_with(name):
            decoder.fields.require(present, lambda: sample)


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
                is_parquet = source.head.startswith(b"PAR1\x15")
                batches = (
                    _read_parquet(source, decoder, meter)
                    if is_parquet
                    else _read_text(source, decoder)
                )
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
        if records := reader.feed(chunk, final=not next_chunk):
            yield records
        chunk = next_chunk


def _read_parquet(
    source: PeekableStream, decoder: Decoder, meter: _ProgressMeter
) -> Iterator[Records]:
    with source.on_disk() as file:
        try:
            table = pl.scan_parquet(file)
            reader = DataFrameReader(decoder.fields, table.collect_schema())
            total, rows_read = table.select(pl.len()).collect().item(), 0
            for frame in table.select(reader.selection).collect_batches(chunk_size=_PARQUET_ROWS):
                yield reader.read(frame, rows_read + 1)
                rows_read += frame.height
                meter.add((meter.size or 0) * frame.height // max(total, 1))
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException):
            raise StreamqError("the Parquet file is damaged or cut short. Copy it again.") from None
