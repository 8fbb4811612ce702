"""Writes every series and window to one HdrHistogram log file, for `analyze --hlog`."""

import os
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from streamq.config.state import StateConfig
from streamq.errors import ConfigError, StreamqError
from streamq.export.hlog import SCALE_COMMENT, tagged_intervals, write_hlog
from streamq.state.snapshot import Snapshot


class HlogFile:
    """The destination of `--hlog`.

    The path is checked before any input is read, so that a mistake in it neither wastes a long run
    nor overwrites data.
    """

    def __init__(self, path: str, inputs: Sequence[str]) -> None:
        self._path = Path(path)
        try:
            problem = self._destination_problem(inputs)
        except OSError as error:
            problem = error.strerror
        if problem:
            raise ConfigError(f"--hlog cannot write {path}: {problem}. Name another file.")

    def write(self, snapshot: Snapshot, config: StateConfig) -> None:
        log = write_hlog(tagged_intervals(snapshot, config))
        try:
            self._path.write_bytes(log.encode())
        except OSError as error:
            raise StreamqError(f"cannot write {self._path}: {error.strerror}.") from None

    def _destination_problem(self, inputs: Sequence[str]) -> str | None:
        """Return the reason that the path must not be written, or None if it may be."""
        path = self._path
        if str(path) == "-":
            return "standard output is for the report"
        if path.is_dir() or not path.parent.is_dir():
            return "it is a folder, or its folder does not exist"
        if not path.is_file():
            return None
        for name in inputs:
            with suppress(OSError):  # A missing input is reported later, when it is read.
                source = os.fstat(sys.stdin.fileno()) if name == "-" else Path(name).stat()
                if os.path.samestat(source, path.stat()):
                    return "it is an input"
        with path.open("rb") as file:
            head = file.read(512)
        # The shell expands `--hlog *.hlog` so that the first input becomes the destination.
        if head and SCALE_COMMENT.encode() not in head:
            return "it exists, and is not an earlier export"
        return None
