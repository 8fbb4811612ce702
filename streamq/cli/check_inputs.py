"""The inputs of `streamq check`. Each can be read again with other settings, even a pipe."""

import io
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import SpooledTemporaryFile
from typing import IO, TYPE_CHECKING, Protocol

from streamq.config import Config
from streamq.errors import StreamqError
from streamq.formatting import printable
from streamq.ingest.decoder import Decoder
from streamq.ingest.field_sample import SAMPLE_RECORDS, FieldSample
from streamq.ingest.files import STDIN, errors_prefixed_with, read_records
from streamq.ingest.records import Records

if TYPE_CHECKING:
    from _typeshed import WriteableBuffer

_KEPT_IN_MEMORY = 32 * 2**20
_FIRST_OTLP_BATCHES = 16
_OTLP_SAMPLE_BYTES = 4 * 2**20


class SampledInput(Protocol):
    row_noun: str
    """What the row numbers of its records count, such as "line"."""

    def read(self, decoder: Decoder) -> tuple[str, Records | None]:
        """Return the input's name and its sample, as `decoder` reads it."""

    def envelope_fields(self) -> FieldSample:
        """Return the fields that are not in the records themselves, such as a message's key."""


def open_inputs(config: Config, files: Sequence[str], size: int) -> Iterator[SampledInput]:
    """Yield each file, or else the configured topics, for samples of up to `size` records."""
    for path in files:
        is_pipe = path == "-" or Path(path).is_fifo() or Path(path).is_char_device()
        if not is_pipe:
            yield _File(path, size)
            continue
        name = STDIN if path == "-" else printable(path)
        with ExitStack() as stack:
            with errors_prefixed_with(name):
                pipe = (
                    sys.stdin.buffer if path == "-" else stack.enter_context(Path(path).open("rb"))
                )
            copy = stack.enter_context(SpooledTemporaryFile(_KEPT_IN_MEMORY))
            yield _Pipe(name, pipe, copy, size)
    if config.topic and not files:
        yield _Topics(config, size)


class _File:
    row_noun = "line"

    def __init__(self, path: str, size: int) -> None:
        self._path, self._size = path, size

    def read(self, decoder: Decoder) -> tuple[str, Records | None]:
        name, records = next(read_records(self._path, decoder, lambda _: None), (self._path, None))
        return name, records and records.part(0, self._size)

    def envelope_fields(self) -> FieldSample:
        return {}


class _Pipe(_File):
    def __init__(self, name: str, pipe: IO[bytes], copy: IO[bytes], size: int) -> None:
        super().__init__("-", size)
        self._name, self._pipe, self._copy = name, pipe, copy

    def read(self, decoder: Decoder) -> tuple[str, Records | None]:
        self._copy.seek(0)
        try:
            with _as_standard_input(_Replay(self._pipe, self._copy)):
                name, records = super().read(decoder)
        except StreamqError as error:
            error.args = (str(error).replace(STDIN, self._name, 1),)
            raise
        return name.replace(STDIN, self._name, 1) if records else self._name, records


class _Replay(io.RawIOBase):
    """Reads `copy` to its end, and then reads `pipe` and adds that to `copy`."""

    def __init__(self, pipe: IO[bytes], copy: IO[bytes]) -> None:
        self._pipe, self._copy = pipe, copy

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: "WriteableBuffer") -> int:
        view = memoryview(buffer)
        if not (data := self._copy.read(len(view))):
            self._copy.write(data := self._pipe.read(len(view)))
        view[: len(data)] = data
        return len(data)


@contextmanager
def _as_standard_input(stream: io.RawIOBase) -> Iterator[None]:
    original, sys.stdin = sys.stdin, io.TextIOWrapper(io.BufferedReader(stream), "utf-8")
    try:
        yield
    finally:
        sys.stdin = original


class _Topics:
    row_noun = "sampled message"

    def __init__(self, config: Config, size: int) -> None:
        from streamq.kafka.recent_messages import sample_messages

        self._name = f"topic {', '.join(config.topic)}"
        self._size = size if config.format == "otlp" else None
        # A message of OTLP holds anything from one span to thousands, so first look at a few.
        count = min(size, _FIRST_OTLP_BATCHES) if self._size else size
        self._messages = sample_messages(config, count)
        if count < size:
            sizes = [len(value or b"") for value in self._messages.values]
            mean_bytes = sum(sizes) // max(len(sizes), 1)
            if (more := min(size, _OTLP_SAMPLE_BYTES // max(mean_bytes, 1))) > count:
                self._messages = sample_messages(config, more)

    def read(self, decoder: Decoder) -> tuple[str, Records | None]:
        records = decoder.records(self._messages)
        return self._name, records.part(0, self._size) if self._size else records

    def envelope_fields(self) -> FieldSample:
        keys = [key.hex() for key in self._messages.keys()[:SAMPLE_RECORDS] if key]
        return {"kafka:key": keys} if keys else {}
