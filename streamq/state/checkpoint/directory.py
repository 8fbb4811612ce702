"""Checkpoints on disk: numbered files, each written atomically.

The chain before the current one is kept too, so that any one damaged file can be survived.
"""

import logging
import os
import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

import numpy as np
from filelock import FileLock, Timeout

from streamq.errors import DamagedError, StreamqError
from streamq.state.checkpoint.chain import Chain, Checkpoint

_NAME = re.compile(r"\d{12}\.(whole|changes)")
_FULL = ".whole"  # The stored suffix of a full checkpoint.
_FLUSH_BYTES = 2**25

_log = logging.getLogger(__name__)


class StateDirectory:
    """Holds the directory's lock until `close`. The system frees it if the process dies."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.chain = Chain()
        self.damaged = 0
        self._lock = FileLock(path / "lock", thread_local=False)
        try:
            path.mkdir(mode=0o700, parents=True, exist_ok=True)
            self._lock.acquire(blocking=False)
        except Timeout:
            raise StreamqError(
                f"{path} is in use by another streamq. Stop that one, or pass another --group "
                "or --state-dir."
            ) from None
        except OSError as error:
            raise StreamqError(
                f"cannot keep state in {path}: {error.strerror}. Pass another --state-dir, or "
                "--no-checkpoints."
            ) from None

    def close(self) -> None:
        self._lock.release()

    def load(self, rng: np.random.Generator) -> Checkpoint | None:
        """The newest state that can be read, as one full checkpoint."""
        files = self._files()
        state = None
        for start in reversed([i for i, file in enumerate(files) if file.suffix == _FULL]):
            state, usable = self._read_chain(files[start:], rng)
            self._set_aside(files[start + usable :])
            if state:
                break
            files = files[:start]
        else:
            self._set_aside(files)
        if self.damaged:
            self.chain.abandon()
            back = "an earlier checkpoint" if state else "an empty state"
            _log.error("Falling back to %s, and reading again from its offsets.", back)
        return state

    def save(self, checkpoint: Checkpoint) -> None:
        """Raises `OSError`, leaving the earlier checkpoints as they were."""
        files = self._files()
        number = int(files[-1].stem) + 1 if files else 1
        target = self.path / f"{number:012d}{_FULL if checkpoint.full else '.changes'}"
        partial = self.path / "partial"
        try:
            size = _write(partial, checkpoint.pieces())
            partial.replace(target)
            self._sync()
        except OSError:
            self.chain.abandon()
            partial.unlink(missing_ok=True)
            raise
        self.chain.append(size, full=checkpoint.full)
        if checkpoint.full and (chain_starts := [one for one in files if one.suffix == _FULL]):
            for superseded in files[: files.index(chain_starts[-1])]:
                superseded.unlink()

    def _files(self) -> list[Path]:
        return sorted(file for file in self.path.iterdir() if _NAME.fullmatch(file.name))

    def _read_chain(
        self, files: list[Path], rng: np.random.Generator
    ) -> tuple[Checkpoint | None, int]:
        """The state up to the first break in the chain, and how many files that took."""
        state = None
        for count, file in enumerate(files):
            try:
                if int(file.stem) != int(files[0].stem) + count:
                    raise DamagedError("the one before it is missing")
                checkpoint = Checkpoint.read(file.read_bytes(), rng)
            except DamagedError as error:
                _log.error("The checkpoint %s is damaged: %s.", file, error)
                return state, count
            except OSError as error:
                raise StreamqError(f"cannot read {file}: {error.strerror}.") from None
            self.chain.append(file.stat().st_size, full=checkpoint.full)
            state = state.then(checkpoint) if state else checkpoint
        return state, len(files)

    def _set_aside(self, files: list[Path]) -> None:
        """Keep unusable files for a person to look at, out of the way of new ones."""
        self.damaged += bool(files)
        for file in reversed(files):
            file.replace(file.with_name(file.name + ".damaged"))

    def _sync(self) -> None:
        if os.name == "posix":
            descriptor = os.open(self.path, os.O_RDONLY)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)


def _write(path: Path, pieces: Iterable[bytes | memoryview]) -> int:
    """Returns the size, once it is all on disk."""
    with path.open("wb") as file:
        flushed = 0
        for piece in pieces:
            file.write(piece)
            if file.tell() - flushed >= _FLUSH_BYTES:
                flushed = _flush(file)
        return _flush(file)


def _flush(file: BinaryIO) -> int:
    """Sync the file, drop it from the page cache, and return its size.

    A checkpoint is seldom read, and growing the page cache would cost more than the writing.
    """
    file.flush()
    os.fsync(file.fileno())
    if hasattr(os, "posix_fadvise"):
        with suppress(OSError):
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
    return file.tell()
